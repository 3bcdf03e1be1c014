package driver

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"meterhost/bindings/process"
	"meterhost/engine/modbus/meter"
	"meterhost/store/problem"
)

// processCode is one driver of a user's file. It implements meter.Code.
type processCode struct {
	outline
	file *processFile
}

func (c *processCode) Run(
	ctx context.Context, step meter.Step, io *meter.IO, args ...any,
) (json.RawMessage, error) {
	t, err := newTask(c.index, step, io, args)
	if err != nil {
		return nil, err
	}
	f := c.file
	key := keyOf(t, io)
	if err := f.backOff.check(key); err != nil {
		return nil, err
	}
	f.enter()
	defer f.leave()
	s := &processStep{
		file:   f,
		start:  stepStart{task: t, Run: f.numbers.Add(1)},
		access: access{step: step, io: io},
	}
	start := time.Now()
	p, err := s.run(ctx)
	if original := s.errorOf(p.PassedOn); original != nil {
		return nil, original
	}
	if ranAway(err) {
		err = f.locate(fmt.Sprintf("the %s step", step), err)
		return nil, f.backOff.note(key, err, time.Since(start))
	}
	if err != nil {
		return nil, err
	}
	f.backOff.forget(key)
	return p.Result, nil
}

// processStep is one run of a step in a file's process.
type processStep struct {
	file   *processFile
	start  stepStart
	access access
	// child is the process in which the step waits for an answer, and computed is
	// the time that it has taken there.
	child    *process.Process
	computed time.Duration
	// history lets the step go on in a new process, if another step has ended the old.
	history []exchange
}

// exchange is a request that has been carried out.
type exchange struct {
	request digest
	answer  answer
	// err is the original of the answer's error, with all that it wraps.
	err error
}

type digest [sha256.Size]byte

func digestOf(value any) digest {
	text, _ := json.Marshal(value) // it is plain data
	return sha256.Sum256(text)
}

func (s *processStep) run(ctx context.Context) (progress, error) {
	cancelled := ctx.Done()
	for {
		if err := s.takeTurn(cancelled); err != nil {
			return progress{}, s.abandon(err)
		}
		p, err := s.advance()
		s.endTurn()
		if err != nil || p.Request == nil {
			return p, err
		}
		r := s.access.do(ctx, *p.Request)
		if r.final {
			return progress{}, s.abandon(r.err)
		}
		s.history = append(s.history, exchange{digestOf(p.Request), s.answerOf(r), r.err})
		cancelled = nil // from now on the request's error tells of it, and may say that a write is unconfirmed
	}
}

func (s *processStep) endTurn() { <-s.file.turn }

// takeTurn waits until no other step computes. That time counts as waiting.
func (s *processStep) takeTurn(cancelled <-chan struct{}) error {
	select {
	case s.file.turn <- struct{}{}:
		return nil
	default:
	}
	start := time.Now()
	select {
	case s.file.turn <- struct{}{}:
		s.access.waited += time.Since(start)
		return nil
	case <-cancelled:
		return context.Canceled
	case <-time.After(s.access.timeLeft()):
		limit := maxWaiting(s.access.step)
		return problem.New(problem.Limit, "the driver was busy with other meters for more than %v", limit).
			WithHint("see their errors")
	}
}

// advance lets the step compute up to its next request, or its end.
func (s *processStep) advance() (progress, error) {
	p, err := s.compute()
	crashed := err != nil && s.child != nil && s.child.Err() != nil
	if !crashed || s.computed >= maxComputing {
		return p, err
	}
	// The process may have been killed from outside, or be full of other steps' data.
	if problem.CodeOf(err) != problem.Limit || s.file.shared() {
		return s.compute()
	}
	return p, err
}

func (s *processStep) compute() (progress, error) {
	child, err := s.file.running()
	if err != nil {
		s.child = nil
		return progress{}, err
	}
	if child == s.child {
		return s.resume(s.history[len(s.history)-1].answer)
	}
	s.child = child
	return s.begin()
}

// begin starts the step. If it has started before, it is given the same answers, so
// that no request is sent twice.
func (s *processStep) begin() (progress, error) {
	start := time.Now()
	p, err := callWithin(maxComputing, s.child, opBegin, s.start)
	s.computed = time.Since(start)
	for _, past := range s.history {
		if err != nil {
			return p, err
		}
		if p.Request == nil {
			return progress{}, errDiverged
		}
		if digestOf(p.Request) != past.request {
			return progress{}, s.abandon(errDiverged)
		}
		p, err = s.resume(past.answer)
	}
	return p, err
}

var errDiverged = problem.New(problem.Failed, "the driver's process ended in the middle of the step")

func (s *processStep) resume(a answer) (progress, error) {
	start := time.Now()
	p, err := callWithin(maxComputing-s.computed, s.child, opResume, a)
	s.computed += time.Since(start)
	return p, err
}

// abandon ends a step that waits for an answer. It returns why, with the line if it can.
func (s *processStep) abandon(why error) error {
	if s.child == nil {
		return why
	}
	_, err := callWithin(grace, s.child, opResume, s.answerOf(reply{err: why, final: true}))
	if err == nil || !strings.HasSuffix(err.Error(), why.Error()) {
		return why
	}
	return err
}

func (s *processStep) answerOf(r reply) answer {
	return answer{
		Run:    s.start.Run,
		Words:  r.words,
		Error:  problem.From(r.err).Short(),
		Number: s.file.numbers.Add(1),
		Final:  r.final,
	}
}

// errorOf returns the original error of an answer, or nil.
func (s *processStep) errorOf(number uint64) error {
	for _, past := range s.history {
		if past.answer.Number == number {
			return past.err
		}
	}
	return nil
}
