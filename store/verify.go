package store

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"meterhost/store/internal/pagefile"
	"meterhost/store/problem"
)

// Report is what Verify found.
type Report struct {
	// Format is 0 if the file no longer states it.
	Format int   `json:"format"`
	Size   int64 `json:"size"`
	// The counts are of what is sound. Meters counts those with readings.
	Meters      int   `json:"meters"`
	Blocks      int   `json:"blocks"`
	Readings    int64 `json:"readings"`
	Values      int64 `json:"values"`
	Documents   int   `json:"documents"`
	Corrections int   `json:"corrections"`
	// Problems is empty for a sound file. It lists the first hundred faults.
	Problems []string `json:"problems"`
	// Salvage is set if a new data folder was made.
	Salvage *Salvage `json:"salvage,omitempty"`
}

// Salvage says what was copied out of a file.
type Salvage struct {
	Dir      string `json:"dir"`
	Readings int64  `json:"readings"`
	Values   int64  `json:"values"`
	// Notes has what the user should check in the new folder.
	Notes []string `json:"notes,omitempty"`
}

// Verify checks every page, checksum and invariant of a database that no process
// is writing to, even one that Open refuses, and never changes it. Damage is told
// in the report; the error is for what kept it from checking. If salvageDir is
// not empty, all that is sound is copied to a new data folder there.
func Verify(ctx context.Context, file string, salvageDir string) (Report, error) {
	source := newStore(filepath.Dir(file), Options{}) // never opened: it only words the errors
	source.path = file
	report, err := verify(ctx, source, salvageDir)
	return report, source.explain(err)
}

// VerifyFolder is Verify for the store of a data folder. If that is sound, as after a
// restore, the folder forgets any damage that was met before.
func VerifyFolder(ctx context.Context, dir string, salvageDir string) (Report, error) {
	report, err := Verify(ctx, filepath.Join(dir, FileName), salvageDir)
	if err == nil && len(report.lastingProblems()) == 0 {
		os.Remove(filepath.Join(dir, damageMark))
	}
	return report, err
}

func verify(ctx context.Context, source *Store, salvageDir string) (Report, error) {
	file, err := os.Open(source.path)
	if errors.Is(err, fs.ErrNotExist) {
		return Report{}, problem.Invalidf("there is no file %s", source.path).
			WithHint("name a %s or a backup of one", FileName)
	}
	if err != nil {
		return Report{}, err
	}
	defer file.Close()
	if info, err := file.Stat(); err == nil && info.IsDir() {
		return Report{}, problem.Invalidf("%s is a folder", source.path).WithHint("name the %s in it", FileName)
	}
	unlock, err := lockShared(source.path, 0)
	if err != nil {
		return Report{}, err
	}
	defer unlock()
	pages, err := pagefile.Read(file)
	if err != nil {
		return Report{}, err
	}
	return source.verifyPages(ctx, file, pages, salvageDir)
}

// Verify is the function Verify for an open store. It checks the last commit where it
// lies, and so needs no room on the disk, while writing goes on. Health tells the
// outcome from then on.
func (s *Store) Verify(ctx context.Context, salvageDir string) (report Report, err error) {
	err = s.snapshot(func(sn snapshot) (err error) {
		report, err = s.verifyPages(ctx, sn.file, sn.pages, salvageDir)
		return err
	})
	if err != nil {
		return report, err
	}
	_ = s.noteReport(report) // the report has it
	return report, nil
}

// verifyPages scans and checks a file that nobody changes meanwhile, and salvages it if asked.
func (s *Store) verifyPages(
	ctx context.Context, file *os.File, pages *pagefile.File, salvageDir string,
) (Report, error) {
	scan, err := scanFile(ctx, file, pages)
	if err != nil {
		return Report{}, err
	}
	scan.report.Format, err = s.checkFormat(scan.payload(metaBucket, formatKey))
	if scan.report.Format > Format {
		return scan.report, err
	}
	if err != nil {
		scan.problem(errors.New("the file does not state its format"))
	}
	if err := scan.check(ctx); err != nil {
		return scan.report, err
	}
	if scan.moreProblems > 0 {
		scan.report.Problems = append(scan.report.Problems, fmt.Sprintf("and %d more", scan.moreProblems))
	}
	report := scan.report
	if salvageDir == "" {
		return report, nil
	}
	report.Salvage, err = scan.salvage(ctx, salvageDir)
	return report, err
}
