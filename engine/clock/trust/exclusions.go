package trust

import (
	"context"
	"fmt"
	"slices"
	"time"

	"meterhost/store"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// This file keeps the store's corrections in line with the history's verdicts.

// maxSingled is how many readings one exclusion names. Beyond, it covers their range.
const maxSingled = 20_000

// filing is a stretch whose corrections are being brought up to date.
type filing struct {
	// original needs the Keeper's mutex, and stretch is a copy of it.
	original *stretch
	stretch
	made []reading.Correction
}

// fileExclusions makes the new exclusions before it withdraws any, so that no bill in
// between has a doubted reading.
func (k *Keeper) fileExclusions() error {
	filings := k.dueFilings()
	for _, f := range filings {
		if err := k.exclude(f); err != nil {
			return err
		}
	}
	for _, f := range filings {
		if err := k.withdrawOutdated(f); err != nil {
			return err
		}
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	for _, f := range filings {
		k.finishFiling(f)
	}
	return nil
}

func (k *Keeper) dueFilings() (filings []*filing) {
	k.mu.Lock()
	defer k.mu.Unlock()
	for _, s := range k.history.Stretches {
		if s.Unfiled {
			filings = append(filings, &filing{original: s, stretch: *s})
		}
	}
	return filings
}

func (k *Keeper) exclude(f *filing) error {
	if !f.doubted() {
		return nil
	}
	for _, site := range f.Sites {
		wanted, needed, err := k.exclusionFor(&f.stretch, site)
		if err != nil {
			return err
		}
		if !needed {
			continue
		}
		made, err := k.store.Correct(wanted)
		if err != nil {
			return err
		}
		f.made = append(f.made, made)
		k.mu.Lock()
		if !slices.Contains(f.original.Corrections, made.ID) { // noted at once, in case a later one fails
			f.original.Corrections = append(f.original.Corrections, made.ID)
		}
		k.mu.Unlock()
	}
	return nil
}

// exclusionFor names a stretch's own readings where it can, and otherwise covers its times.
func (k *Keeper) exclusionFor(s *stretch, site string) (c reading.Correction, needed bool, err error) {
	c = reading.Correction{
		Kind:   reading.Exclusion,
		Site:   site,
		From:   s.Doubt.From.Truncate(time.Millisecond),
		To:     s.To.Truncate(time.Millisecond).Add(time.Millisecond),
		Reason: "the clock was wrong by " + s.Doubt.WrongBy.Round(time.Second).String(),
	}
	if !s.Doubt.OwnOnly || !s.Complete {
		return c, true, nil
	}
	own := store.Stored{Site: site, From: c.From, To: c.To, After: s.After, Through: s.Through}
	c.Times, err = k.store.Times(context.Background(), own, maxSingled)
	if code := problem.CodeOf(err); code == problem.Limit || code == problem.Damaged {
		return c, true, nil
	}
	return c, len(c.Times) > 0, err
}

// withdrawOutdated ends the exclusions of an earlier verdict.
func (k *Keeper) withdrawOutdated(f *filing) error {
	for _, id := range f.Corrections {
		if slices.ContainsFunc(f.made, func(c reading.Correction) bool { return c.ID == id }) {
			continue
		}
		err := k.store.Withdraw(id)
		alreadyWithdrawn := problem.CodeOf(err) == problem.Invalid
		if err != nil && !alreadyWithdrawn {
			return err
		}
		k.config.Log.Info("an exclusion for a wrong clock is withdrawn, as more is known now", "correction", id)
	}
	return nil
}

// finishFiling needs the mutex.
func (k *Keeper) finishFiling(f *filing) {
	s := f.original
	s.Unfiled = s.Doubt != f.Doubt || s.Complete != f.Complete // the clock may have been set again
	s.Corrections = nil
	s.Ranged = false
	k.history.unsaved = true
	for _, c := range f.made {
		s.Corrections = append(s.Corrections, c.ID)
		s.Ranged = s.Ranged || c.Times == nil
		k.reportLoss(c.Site, exclusionError(c))
	}
	if f.doubted() || len(f.Corrections) == 0 {
		return
	}
	for _, site := range f.Sites {
		const text = "the clock was set and then put right, so the readings from before that are in bills again"
		k.config.Reports.ClockRecovered(site, problem.New(problem.Failed, text))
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
	const text = "%s, so %s from %s to %s are kept out of bills"
	return problem.New(problem.Failed, text, c.Reason, which, c.From.Format(time.RFC3339), c.To.Format(time.RFC3339)).
		WithHint("if it was right, run `meterhost correct withdraw %d`", c.ID)
}

// excludingNow returns the stretch whose exclusion also covers the readings that are being
// taken now, or nil. It needs the mutex.
func (k *Keeper) excludingNow() *stretch {
	now := k.config.Clock.Now()
	for _, s := range k.history.past() {
		if s.Ranged && !now.Before(s.Doubt.From) && now.Before(s.To) {
			return s
		}
	}
	return nil
}

// NoticeWithdrawal ends the trouble of an exclusion that covers the present, once the
// operator has withdrawn it.
func (k *Keeper) NoticeWithdrawal() {
	k.recordMu.Lock()
	defer k.recordMu.Unlock()
	k.mu.Lock()
	s := k.excludingNow()
	k.mu.Unlock()
	if s == nil {
		return
	}
	inForce, err := k.store.Corrections("")
	if err != nil {
		return // the trouble stays, and the next call looks again
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	ours := func(c reading.Correction) bool { return slices.Contains(s.Corrections, c.ID) }
	if !slices.ContainsFunc(inForce, ours) {
		s.Ranged = false
		k.history.unsaved = true
	}
}
