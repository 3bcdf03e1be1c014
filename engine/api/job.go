package api

import (
	"time"

	"meterhost/store/problem"
)

// RequestJob has a running host make one run of a job, outside its schedule. It fails if
// the run cannot begin. The job's own failure is in the result.
const RequestJob Op[JobRequest, JobResult] = "requestJob"

// JobRequest names a job of a hosted site.
type JobRequest struct {
	// Script is the absolute path of the site's file.
	Script string `json:"script"`
	Name   string `json:"name"`
	// Due is a time or the start of a period, in the site's zone. Empty means now.
	Due string `json:"due,omitempty"`
}

// JobResult is how a requested run went.
type JobResult struct {
	Site string    `json:"site"`
	Due  time.Time `json:"due"`
	// Console has what the job said, and Omitted counts the lines for which there was no room.
	Console []LogLine `json:"console,omitempty"`
	Omitted int       `json:"omitted,omitempty"`
	// Exported has the paths of the files that it wrote.
	Exported []string       `json:"exported,omitempty"`
	Error    *problem.Error `json:"error,omitempty"`
}

// FindJob returns those of some hosted scripts that have a job, or may have since they do
// not load. It fails if there is none.
const FindJob Op[JobSearch, []string] = "findJob"

// JobSearch is the name of a job, and the absolute paths of scripts.
type JobSearch struct {
	Scripts []string `json:"scripts"`
	Name    string   `json:"name"`
}
