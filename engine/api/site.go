package api

import (
	"encoding/json"
	"time"

	"meterhost/store/problem"
	"meterhost/store/reading"
)

// A connection to a host is a session, and has a site of its own. A script
// declares it with these operations. It is hosted only if the host started the
// script; the REPL and the commands get meters to talk to, and no schedules.
const (
	Begin       Op[Session, None]       = "begin"
	SetSite     Op[Site, Site]          = "site"
	AddMeter    Op[Meter, Meter]        = "meter"
	AddPoll     Op[Poll, None]          = "poll"
	AddJob      Op[Job, None]           = "job"
	AddTarget   Op[Target, None]        = "target"
	Now         Op[None, time.Time]     = "now"
	Sleep       Op[time.Duration, None] = "sleep"
	Log         Op[LogLine, None]       = "log"
	GetState    Op[string, StateEntry]  = "state.get"
	SetState    Op[StateEntry, None]    = "state.set"
	ListModels  Op[None, []string]      = "models"
	ListOffered Op[string, []string]    = "quantities"
	GetStatus   Op[None, Status]        = "status"
	SkipRequest Op[string, None]        = "http.skipped"
)

// UnnamedSite is the site of a session that has no script, until it gives a name.
const UnnamedSite = "repl"

// Session is how a session starts.
type Session struct {
	// Site is the site's name until the script gives another.
	Site string `json:"site"`
	// Dir is where the paths of drivers start from.
	Dir         string `json:"dir"`
	AllowWrites bool   `json:"allowWrites"`
	// ExportDir, if set, replaces the host's.
	ExportDir string `json:"exportDir"`
	// Source says in the audit log who wrote to a meter.
	Source string `json:"source"`
}

// Site is the argument of site().
type Site struct {
	Name      string     `json:"name"`
	Timezone  string     `json:"timezone"`
	Retention *Retention `json:"retention,omitempty"`
}

// Retention is store.Retention, in words such as "90d".
type Retention struct {
	ThinAfter       string `json:"thinAfter"`
	ThinTo          string `json:"thinTo"`
	DropGaugesAfter string `json:"dropGaugesAfter"`
}

// Meter is the arguments of meter().
type Meter struct {
	Name string `json:"name"`
	MeterOptions
}

// MeterOptions is the second argument of meter().
type MeterOptions struct {
	Bus        string            `json:"bus,omitempty"`
	Unit       *int              `json:"unit,omitempty"`
	Model      string            `json:"model,omitempty"`
	Options    map[string]any    `json:"options,omitempty"`
	Tags       map[string]string `json:"tags,omitempty"`
	Multiplier *reading.Decimal  `json:"multiplier,omitempty"`
	Rollover   *reading.Decimal  `json:"rollover,omitempty"`
	MaxPower   *reading.Decimal  `json:"maxPower,omitempty"`
	MaxFlow    *reading.Decimal  `json:"maxFlow,omitempty"`
	Add        []reading.Part    `json:"add,omitempty"`
	Subtract   []reading.Part    `json:"subtract,omitempty"`
	Changes    []Change          `json:"changes,omitempty"`
	Formerly   []string          `json:"formerly,omitempty"`
	Until      string            `json:"until,omitempty"`
}

// Change is a reading.Change whose time is words in the site's zone.
type Change struct {
	From       string            `json:"from"`
	Multiplier *reading.Decimal  `json:"multiplier,omitempty"`
	Tags       map[string]string `json:"tags,omitempty"`
	Add        []reading.Part    `json:"add,omitzero"`
	Subtract   []reading.Part    `json:"subtract,omitzero"`
}

// Poll is the arguments of poll().
type Poll struct {
	Cron       string   `json:"cron"`
	Meters     []string `json:"meters"`
	Quantities []string `json:"quantities"`
}

// Job is the arguments of schedule().
type Job struct {
	Name string `json:"name"`
	Cron string `json:"cron"`
	JobOptions
}

// JobOptions is the third argument of schedule().
type JobOptions struct {
	CatchUp bool `json:"catchUp"`
	// Timeout, such as "5m", replaces the host's limit on a run.
	Timeout string `json:"timeout"`
}

// Target is the arguments of publish().
type Target struct {
	URL     string          `json:"url"`
	Options json.RawMessage `json:"options"`
}

// LogLine is a call of the console. Level is log, debug, info, warn or error.
type LogLine struct {
	Level string `json:"level"`
	Text  string `json:"text"`
	Job   string `json:"job,omitempty"`
}

// StateEntry is a value that a site keeps between runs. Empty JSON stands for none.
type StateEntry struct {
	Key  string `json:"key"`
	JSON string `json:"json"`
}

// The host calls these in a script's process.
const (
	Load   Op[Program, Loaded] = "load"
	RunJob Op[JobRun, None]    = "run"
	Notify Op[Alarm, None]     = "alarm"
)

// Program is a site script to load.
type Program struct {
	Path string `json:"path"`
	// Code is what an earlier load has made of the files. If empty, they are read.
	Code string `json:"code,omitempty"`
	// Virtual takes the time from the host.
	Virtual bool `json:"virtual,omitempty"`
	// Offline sends no web requests.
	Offline bool `json:"offline,omitempty"`
}

// Loaded is how a load went. Files is set even if it failed.
type Loaded struct {
	Code  string   `json:"code"`
	Files []string `json:"files"`
	// Schedules says that the script's text has polls or jobs, even if it did not
	// get as far as declaring them.
	Schedules bool `json:"schedules"`
	// Hooks says that the script wants to be told of alarms.
	Hooks bool `json:"hooks"`
}

// JobRun is the argument of a job's function.
type JobRun struct {
	Name string    `json:"name"`
	Due  time.Time `json:"due"`
}

// Alarm is the argument of onError and, without Error, of onRecover.
type Alarm struct {
	Kind  string         `json:"kind"`
	Name  string         `json:"name"`
	Time  time.Time      `json:"time"`
	Error *problem.Error `json:"error,omitempty"`
}
