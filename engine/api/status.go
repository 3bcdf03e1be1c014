package api

import (
	"time"

	"meterhost/engine/protocol"
	"meterhost/store"
	"meterhost/store/problem"
)

// State is how a site, meter, job or target is doing.
type State string

// The states.
const (
	// Waiting means that nothing has been tried yet.
	Waiting State = "waiting"
	OK      State = "ok"
	// Degraded means that the last try brought only a part.
	Degraded State = "degraded"
	Failing  State = "failing"
)

// Status is the state of a host. Lists are sorted by name and never nil.
type Status struct {
	Version string    `json:"version"`
	Time    time.Time `json:"time"`
	// Running is false if there is no host, and the rest comes from the store.
	Running bool      `json:"running"`
	Started time.Time `json:"started,omitzero"`
	// Problems has a line for each thing that needs attention now.
	Problems []string     `json:"problems"`
	Sites    []SiteStatus `json:"sites"`
	Buses    []BusStatus  `json:"buses"`
	Store    store.Health `json:"store"`
	// Errors has the most recent ones, newest first.
	Errors []Incident `json:"errors"`
}

// SiteStatus is the state of one site script.
type SiteStatus struct {
	Name     string `json:"name"`
	Path     string `json:"path"`
	Timezone string `json:"timezone"`
	State    State  `json:"state"`
	// Error says why the script's latest version, or its process, is not running.
	Error    *problem.Error `json:"error,omitempty"`
	Loaded   time.Time      `json:"loaded,omitzero"`
	Restarts int64          `json:"restarts"`
	// DroppedAlarms counts those that the hooks never got, as they had fallen behind.
	DroppedAlarms int64         `json:"droppedAlarms"`
	Meters        []MeterStatus `json:"meters"`
	// Polls are in the script's order, and named after their cron line.
	Polls   []RunStatus    `json:"polls"`
	Jobs    []RunStatus    `json:"jobs"`
	Targets []TargetStatus `json:"targets"`
}

// NewSiteStatus returns the status of a site that is waiting, and has empty lists.
func NewSiteStatus(name string) SiteStatus {
	return SiteStatus{
		Name:    name,
		State:   Waiting,
		Meters:  []MeterStatus{},
		Polls:   []RunStatus{},
		Jobs:    []RunStatus{},
		Targets: []TargetStatus{},
	}
}

// MeterStatus is the state of one meter. A virtual meter has no bus.
type MeterStatus struct {
	Name  string `json:"name"`
	Model string `json:"model,omitempty"`
	Bus   string `json:"bus,omitempty"`
	protocol.Address
	Serial      string            `json:"serial,omitempty"`
	Tags        map[string]string `json:"tags,omitempty"`
	Polled      bool              `json:"polled"`
	State       State             `json:"state"`
	LastReading time.Time         `json:"lastReading,omitzero"`
	Error       *problem.Error    `json:"error,omitempty"`
	Health      protocol.Health   `json:"health"`
}

// RunStatus is the state of a poll or a job. The counts are since the host started.
type RunStatus struct {
	Name    string    `json:"name"`
	Cron    string    `json:"cron"`
	State   State     `json:"state"`
	Running bool      `json:"running"`
	Last    time.Time `json:"last,omitzero"`
	// WaitsForPoll says that a job is due, and begins when the polls under way have ended.
	WaitsForPoll bool `json:"waitsForPoll,omitempty"`
	// Seconds is how long the last run took.
	Seconds  float64   `json:"seconds"`
	Next     time.Time `json:"next,omitzero"`
	Runs     int64     `json:"runs"`
	Failures int64     `json:"failures"`
	// Skipped counts the times that it was due while still running, and Missed
	// those lost to a suspend or a step of the clock.
	Skipped int64          `json:"skipped"`
	Missed  int64          `json:"missed"`
	Error   *problem.Error `json:"error,omitempty"`
}

// BusStatus is the state of one port or connection.
type BusStatus struct {
	Name   string          `json:"name"`
	Health protocol.Health `json:"health"`
	// Error says why it needs attention, as when it has another master.
	Error *problem.Error `json:"error,omitempty"`
}

// TargetStatus is the state of forwarding to a broker or database.
type TargetStatus struct {
	// Name is the target's URL without any secret.
	Name  string `json:"name"`
	State State  `json:"state"`
	// Backlog counts the readings not yet delivered, and Lag is the age in seconds
	// of the oldest.
	Backlog   int64          `json:"backlog"`
	Lag       float64        `json:"lag"`
	Sent      int64          `json:"sent"`
	Delivered time.Time      `json:"delivered,omitzero"`
	Error     *problem.Error `json:"error,omitempty"`
}

// Incident is an error that happened while hosting.
type Incident struct {
	Time time.Time `json:"time"`
	Site string    `json:"site,omitempty"`
	// Kind is meter, poll, bus, job, script, target, store or clock, and Name says which.
	Kind  string         `json:"kind"`
	Name  string         `json:"name,omitempty"`
	Error *problem.Error `json:"error,omitempty"`
	// Count says how often it has happened, up to Time.
	Count int64 `json:"count"`
}
