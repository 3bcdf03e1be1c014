package host

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"meterhost/store"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// This file keeps the store's corrections in line with the clock history's verdicts.

const (
	historyKey = "clock-history"
	// maxSingled is how many readings one exclusion names. Beyond, it covers their range.
	maxSingled = 20_000
)

func (h *Host) loadClockHistory() (clockHistory, error) {
	if h.Simulate {
		return clockHistory{}, nil
	}
	text, _, err := h.opened.Get(hostSpace, historyKey)
	if err != nil && problem.CodeOf(err) != problem.Damaged {
		return clockHistory{}, err
	}
	var history clockHistory
	if json.Unmarshal(text, &history) != nil || slices.Contains(history.Stretches, nil) {
		return clockHistory{}, nil // the exclusions that it led to stay as they are
	}
	return history, nil
}

// recordClock files the exclusions that are due, and saves the history if it has changed.
// What fails is tried again at the next call. It takes the mutex.
func (h *Host) recordClock() error {
	h.exclusionMu.Lock()
	defer h.exclusionMu.Unlock()
	err := h.fileExclusions()
	if err == nil {
		err = h.saveClockHistory()
	}
	if err != nil {
		h.mu.Lock()
		defer h.mu.Unlock()
		h.history.unsaved = true
		h.report(nil, "store", "", err)
	}
	return err
}

func (h *Host) saveClockHistory() error {
	h.mu.Lock()
	due := h.history.unsaved && !h.Simulate
	h.history.unsaved = false
	h.history.Running = h.ctx.Err() == nil
	var text []byte
	var err error
	if due {
		text, err = json.Marshal(h.history)
	}
	h.mu.Unlock()
	if !due || err != nil {
		return err
	}
	return h.opened.Put(hostSpace, historyKey, text)
}

// filing is a stretch whose corrections are being brought up to date.
type filing struct {
	// target belongs to the host's mutex, and stretch is a copy of it.
	target *stretch
	stretch
	made []reading.Correction
}

// fileExclusions makes the new exclusions before it withdraws any, so that no bill in
// between has a doubted reading.
func (h *Host) fileExclusions() error {
	var filings []*filing
	h.mu.Lock()
	for _, s := range h.history.Stretches {
		if s.Unfiled {
			filings = append(filings, &filing{target: s, stretch: *s})
		}
	}
	h.mu.Unlock()
	for _, f := range filings {
		if err := h.exclude(f); err != nil {
			return err
		}
	}
	for _, f := range filings {
		if err := h.withdrawOthers(f); err != nil {
			return err
		}
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, f := range filings {
		h.finishFiling(f)
	}
	return nil
}

func (h *Host) exclude(f *filing) error {
	if !f.doubted() {
		return nil
	}
	for _, site := range f.Sites {
		c, needed, err := h.exclusionFor(&f.stretch, site)
		if err == nil && needed {
			c, err = h.opened.Correct(c)
		}
		if err != nil {
			return err
		}
		if !needed {
			continue
		}
		f.made = append(f.made, c)
		h.mu.Lock()
		if !slices.Contains(f.target.Corrections, c.ID) { // noted at once, in case a later one fails
			f.target.Corrections = append(f.target.Corrections, c.ID)
		}
		h.mu.Unlock()
	}
	return nil
}

func (h *Host) exclusionFor(s *stretch, site string) (c reading.Correction, needed bool, err error) {
	c = reading.Correction{
		Kind: reading.Exclusion, Site: site,
		From:   s.Doubt.From.Truncate(time.Millisecond),
		To:     s.To.Truncate(time.Millisecond).Add(time.Millisecond),
		Reason: "the clock was wrong by " + s.Doubt.WrongBy.Round(time.Second).String(),
	}
	if !s.Doubt.OwnOnly || !s.Complete {
		return c, true, nil
	}
	own := store.Stored{Site: site, From: c.From, To: c.To, After: s.After, Through: s.Through}
	c.Times, err = h.opened.Times(context.WithoutCancel(h.ctx), own, maxSingled)
	if code := problem.CodeOf(err); code == problem.Limit || code == problem.Damaged {
		return c, true, nil
	}
	return c, len(c.Times) > 0, err
}

// withdrawOthers ends the exclusions of an earlier verdict.
func (h *Host) withdrawOthers(f *filing) error {
	for _, id := range f.Corrections {
		if slices.ContainsFunc(f.made, func(c reading.Correction) bool { return c.ID == id }) {
			continue
		}
		if err := h.opened.Withdraw(id); err != nil && problem.CodeOf(err) != problem.Invalid {
			return err
		}
		h.Log.Info("an exclusion for a wrong clock is withdrawn, as more is known now", "correction", id)
	}
	return nil
}

// finishFiling needs the mutex.
func (h *Host) finishFiling(f *filing) {
	s := f.target
	s.Unfiled = s.Doubt != f.Doubt || s.Complete != f.Complete // the clock may have been set again
	s.Corrections = nil
	s.Ranged = false
	h.history.unsaved = true
	for _, c := range f.made {
		s.Corrections = append(s.Corrections, c.ID)
		s.Ranged = s.Ranged || c.Times == nil
		h.noteClock(c.Site, exclusionError(c))
	}
	if f.doubted() || len(f.Corrections) == 0 {
		return
	}
	for _, site := range f.Sites {
		// This takes the place of the error that named the exclusion.
		h.addIncident(site, "clock", "", problem.New(problem.Failed,
			"the clock was set and then put right, so the readings from before that are in bills again"))
	}
}

func exclusionError(c reading.Correction) error {
	which := "its readings"
	if c.Times != nil {
		count := 0
		for _, times := range c.Times {
			count += len(times)
		}
		which = fmt.Sprintf("%d of the readings", count)
	}
	return problem.New(problem.Failed, "%s, so %s from %s to %s are kept out of bills",
		c.Reason, which, c.From.Format(time.RFC3339), c.To.Format(time.RFC3339)).
		WithHint("if it was right, run `meterhost correct withdraw %d`", c.ID)
}

// excludingNow returns the stretch whose exclusion also covers the readings that are being
// taken now, or nil. It needs the mutex.
func (h *Host) excludingNow() *stretch {
	now := h.Clock.Now()
	for _, s := range h.history.past() {
		if s.Ranged && !now.Before(s.Doubt.From) && now.Before(s.To) {
			return s
		}
	}
	return nil
}

// noticeWithdrawal ends the trouble of such an exclusion once the operator has withdrawn
// it. It takes the mutex.
func (h *Host) noticeWithdrawal() {
	h.exclusionMu.Lock()
	defer h.exclusionMu.Unlock()
	h.mu.Lock()
	s := h.excludingNow()
	h.mu.Unlock()
	if s == nil {
		return
	}
	inForce, err := h.opened.Corrections("")
	h.mu.Lock()
	defer h.mu.Unlock()
	ours := func(c reading.Correction) bool { return slices.Contains(s.Corrections, c.ID) }
	if err == nil && !slices.ContainsFunc(inForce, ours) {
		s.Ranged = false
		h.history.unsaved = true
	}
}
