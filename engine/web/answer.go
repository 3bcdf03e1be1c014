package web

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"runtime/debug"
	"strconv"

	"meterhost/store/problem"
)

// An answer is whole before any of it is sent, so a failure never leaves a
// client with half a bill.
type answer struct {
	status      int
	contentType string
	// disposition names a file to download, or is empty.
	disposition string
	// body is sent part after part.
	body [][]byte
}

func jsonAnswer(value any) (answer, error) {
	var body bytes.Buffer
	err := json.NewEncoder(&body).Encode(value)
	return answer{status: http.StatusOK, contentType: "application/json", body: [][]byte{body.Bytes()}}, err
}

func (a answer) send(w http.ResponseWriter) {
	size := 0
	for _, part := range a.body {
		size += len(part)
	}
	w.Header().Set("Content-Type", a.contentType)
	w.Header().Set("Content-Length", strconv.Itoa(size))
	if a.disposition != "" {
		w.Header().Set("Content-Disposition", a.disposition)
	}
	w.WriteHeader(a.status)
	for _, part := range a.body {
		if _, err := w.Write(part); err != nil {
			return
		}
	}
}

func refuse(w http.ResponseWriter, status int, err error) {
	a, _ := jsonAnswer(map[string]any{"error": problem.From(err)}) // it is plain data
	a.status = status
	a.send(w)
}

// route works out the answer to a request.
type route func(context.Context, params) (answer, error)

// handler runs a route within the limits. Names are the parameters that it takes.
func (s *Server) handler(turns semaphore, work route, names ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		p, err := parseParams(r.URL.RawQuery, names)
		if err != nil {
			refuse(w, http.StatusBadRequest, err)
			return
		}
		if !turns.acquire(r.Context(), s.limits.wait) {
			busy := problem.New(problem.Limit, "the server is busy with other queries").
				WithHint("try again in a moment")
			w.Header().Set("Retry-After", "5")
			refuse(w, http.StatusServiceUnavailable, busy)
			return
		}
		defer turns.release()
		defer func() {
			if cause := recover(); cause != nil {
				s.fail(w, r, problem.New(problem.Failed, "internal error: %v", cause))
				s.source.Log.Debug("stack of the internal error", "stack", string(debug.Stack()))
			}
		}()
		a, err := s.runInTime(r.Context(), work, p)
		if err != nil {
			s.fail(w, r, err)
			return
		}
		a.send(w)
	}
}

func (s *Server) runInTime(ctx context.Context, work route, p params) (answer, error) {
	ctx, cancel := context.WithTimeout(ctx, s.limits.query)
	defer cancel()
	a, err := work(ctx, p)
	if err != nil && errors.Is(ctx.Err(), context.DeadlineExceeded) {
		return a, problem.New(problem.Limit, "the query took more than %s", s.limits.query).WithHint(narrowHint)
	}
	return a, err
}

// fail answers with the status that suits an error's code.
func (s *Server) fail(w http.ResponseWriter, r *http.Request, err error) {
	switch problem.CodeOf(err) {
	case problem.Invalid:
		refuse(w, http.StatusBadRequest, err)
	case problem.Limit:
		refuse(w, http.StatusUnprocessableEntity, err)
	case problem.Cancelled:
		refuse(w, http.StatusServiceUnavailable, err)
	default:
		s.source.Log.Error("a web request failed", "path", r.URL.Path, "error", err)
		refuse(w, http.StatusInternalServerError, err)
	}
}
