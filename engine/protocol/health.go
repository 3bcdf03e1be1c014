package protocol

import "time"

// Health counts what has happened on a bus, or with one meter on it.
type Health struct {
	Requests       int64 `json:"requests"`
	Retries        int64 `json:"retries"`
	Timeouts       int64 `json:"timeouts"`
	ChecksumErrors int64 `json:"checksumErrors"`
	BadReplies     int64 `json:"badReplies"`
	Exceptions     int64 `json:"exceptions"`
	LateReplies    int64 `json:"lateReplies"`
	// SurplusReplies counts second copies, and replies to another master.
	SurplusReplies int64 `json:"surplusReplies"`
	// ForeignRequests counts the requests of another master.
	ForeignRequests int64 `json:"foreignRequests"`
	// Noise counts bytes that were part of no sound frame.
	Noise int64 `json:"noise"`
	// Connects counts openings of the link. It is 0 for a meter.
	Connects int64 `json:"connects"`
	// ReplyTime is a moving average, in seconds, of the wait for a reply, without
	// the frames' own time on the line.
	ReplyTime   float64   `json:"replyTime"`
	LastSuccess time.Time `json:"lastSuccess,omitzero"`
}

// Add adds another's counts, and takes its last success if that is later.
func (h *Health) Add(other Health) {
	h.Requests += other.Requests
	h.Retries += other.Retries
	h.Timeouts += other.Timeouts
	h.ChecksumErrors += other.ChecksumErrors
	h.BadReplies += other.BadReplies
	h.Exceptions += other.Exceptions
	h.LateReplies += other.LateReplies
	h.SurplusReplies += other.SurplusReplies
	h.ForeignRequests += other.ForeignRequests
	h.Noise += other.Noise
	h.Connects += other.Connects
	if other.LastSuccess.After(h.LastSuccess) {
		h.LastSuccess = other.LastSuccess
	}
}
