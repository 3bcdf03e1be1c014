package store

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"

	"meterhost/store/disk"
	"meterhost/store/problem"
)

// damageMark names an empty file in the data folder. It says that damage has been met,
// so that a restart does not forget it. The store itself may not be able to say so.
const damageMark = "meterhost.damaged"

// knownDamage is what an open store knows of damage to its file.
type knownDamage struct {
	// watched is false until Open has succeeded. A file that Open refuses gets no mark.
	watched bool
	// err is the last damage that was met, or nil if the file has been found sound since.
	err error
	// unverified says that the file has not been verified since the first was met.
	unverified bool
}

func (s *Store) damagedError(cause error) error {
	return problem.New(problem.Damaged, "%s is damaged: %w", s.path, cause).
		WithHint("restore a backup, or copy what is sound to a new folder with `meterhost verify --salvage`")
}

// noteDamage explains damage, and keeps it for Health and Maintain.
func (s *Store) noteDamage(cause error) error {
	err := s.damagedError(cause)
	s.mu.Lock()
	before := s.damage
	s.damage.err = err
	s.damage.unverified = before.unverified || before.err == nil
	s.mu.Unlock()
	if !before.watched {
		return err
	}
	if before.err == nil || before.err.Error() != err.Error() {
		s.options.Log.Error("the store is damaged", "error", err)
	}
	if before.err == nil && s.readOnly == nil {
		s.writeDamageMark()
	}
	return err
}

func (s *Store) writeDamageMark() {
	path := filepath.Join(s.dir, damageMark)
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, fileMode)
	if err != nil {
		return // it is there already, or the next run has to meet the damage itself
	}
	defer file.Close()
	disk.Adopt(file, path, nil)
}

// loadDamageMark recalls damage that an earlier run has met. It is the last step of Open.
func (s *Store) loadDamageMark() {
	s.damage.watched = true
	if _, err := os.Lstat(filepath.Join(s.dir, damageMark)); err == nil {
		s.damage.err = problem.New(problem.Damaged, "%s was found damaged earlier", s.path).
			WithHint("`meterhost verify` tells whether it still is")
		s.damage.unverified = true
	}
}

// lastingProblems leaves out a lost header, which the next commit or a copy writes anew.
func (r Report) lastingProblems() []string {
	return slices.DeleteFunc(slices.Clone(r.Problems), func(p string) bool { return p == lostHeader })
}

// noteReport replaces what is known of damage by a report on the open file. It returns
// the damage, or nil if the file is sound.
func (s *Store) noteReport(report Report) (err error) {
	if problems := report.lastingProblems(); len(problems) > 0 {
		err = s.noteDamage(errors.New(problems[0]))
	} else if s.readOnly == nil {
		os.Remove(filepath.Join(s.dir, damageMark))
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.damage.err = err
	s.damage.unverified = false
	return err
}

// recheckDamage returns the known damage. It verifies the file once first, since a
// backup may have been restored, or a damaged document replaced.
func (s *Store) recheckDamage(ctx context.Context) error {
	if s.knownDamage().unverified {
		if _, err := s.Verify(ctx, ""); err != nil {
			return err
		}
	}
	return s.knownDamage().err
}

func (s *Store) knownDamage() knownDamage {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.damage
}
