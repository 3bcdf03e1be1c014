package store

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"meterhost/store/internal/pagefile"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// specimen is a sound file to be damaged: three meters with blocks and journal.
type specimen struct {
	data    []byte
	lines   []string
	known   map[string]bool
	cursor  Cursor
	records map[bucket][]pagefile.Record
}

func newSpecimen(t *testing.T) *specimen {
	s := open(t)
	check(t, s.Put("state", "key", []byte("value")))
	newBuilding(3, 10, quarter, false).run(t, s, 1700)
	sp := &specimen{lines: dump(t, s), records: map[bucket][]pagefile.Record{}}
	sp.known = map[string]bool{}
	for _, l := range sp.lines {
		sp.known[l] = true
	}
	_, sp.cursor = drain(t, s, nil, 10000)
	check(t, s.Close())
	sp.data = must(os.ReadFile(s.path))
	file := must(os.Open(s.path))
	defer file.Close()
	must(pagefile.Read(file)).Walk(background, func(r pagefile.Record) {
		sp.records[bucket(r.Bucket)] = append(sp.records[bucket(r.Bucket)], r)
	}, func(err error) { t.Fatal(err) })
	return sp
}

// page returns the page on which the first record of a bucket begins.
func (sp *specimen) page(data []byte, b bucket) []byte {
	start := sp.records[b][0].Offset / 4096 * 4096
	return data[start : start+4096]
}

// outcome is what becomes of a damaged file.
type outcome struct {
	// err is from opening the file and reading all of it.
	err      error
	warnings []string
	report   Report
	salvaged *Store
	// lost counts the readings that salvage did not bring back under their names.
	lost int
}

// try checks what must hold for any damage: no crash, no wrong number, no change
// to a refused file, and a salvage that is sound.
func (sp *specimen) try(t *testing.T, data []byte) (o outcome) {
	t.Helper()
	dir := t.TempDir()
	path, target := filepath.Join(dir, FileName), filepath.Join(dir, "new")
	check(t, os.WriteFile(path, data, 0o600))
	o.report = must(Verify(background, path, target))

	var s *Store
	s, o.err = Open(dir, Options{})
	if o.err == nil {
		var got []string
		o.err = s.Scan(background, Query{}, func(r reading.Reading) error {
			got = append(got, line(r))
			return nil
		})
		if o.err == nil {
			_, _, o.err = s.Get("state", "key")
		}
		o.warnings = s.Health().Warnings
		if len(o.report.Problems) == 0 {
			wantLines(t, got, sp.lines...)
		}
		if i := slices.IndexFunc(got, func(l string) bool { return !sp.known[l] }); i >= 0 {
			t.Fatalf("Scan made up %s", got[i])
		}
		check(t, s.Close())
	}
	if o.err != nil {
		wantProblem(t, o.err, problem.Damaged, path, "verify --salvage")
		if len(o.report.Problems) == 0 {
			t.Errorf("Verify missed: %v", o.err)
		}
	}
	if !bytes.Equal(must(os.ReadFile(path)), data) {
		t.Error("the damaged file was changed")
	}

	verified(t, target)
	o.salvaged = openIn(t, target, Options{MustExist: true})
	o.lost = len(sp.lines)
	for _, l := range dump(t, o.salvaged) {
		renamed := strings.Contains(l, "unknown_") || strings.HasPrefix(l, "salvaged/")
		if sp.known[l] {
			o.lost--
		} else if !renamed || len(o.report.Salvage.Notes) == 0 {
			t.Fatalf("salvage made up %s", l)
		}
	}
	return o
}

func TestDamage(t *testing.T) {
	sp := newSpecimen(t)
	all := len(sp.lines)
	flip := func(b bucket) func([]byte) []byte {
		return func(d []byte) []byte { d[sp.records[b][0].Offset+2] ^= 4; return d }
	}
	zero := func(b bucket) func([]byte) []byte {
		return func(d []byte) []byte { clear(sp.page(d, b)); return d }
	}
	for name, c := range map[string]struct {
		damage    func(data []byte) []byte
		problem   string
		mostLost  int
		stillOpen bool
	}{
		"zero length":       {func([]byte) []byte { return nil }, "empty", all, false},
		"100 bytes":         {func(d []byte) []byte { return d[:100] }, "cut short", all, false},
		"truncated to half": {func(d []byte) []byte { return d[:len(d)/2] }, "cut short", all - 1, false},
		"both headers":      {func(d []byte) []byte { clear(d[:8192]); return d }, "no sound header", 0, false},
		"zeroed journal":    {zero(journalBucket), "overwritten", 100, false},
		"zeroed block":      {zero(blockBucket), "overwritten", all / 2, false},
		"zeroed root":       {zero(seriesBucket), "overwritten", 0, false},
		"element offset": {func(d []byte) []byte {
			binary.NativeEndian.PutUint32(sp.page(d, blockBucket)[20:], 0x7000000)
			return d
		}, "damaged list", 1024, false},
		"element count": {func(d []byte) []byte {
			binary.NativeEndian.PutUint16(sp.page(d, journalBucket)[10:], 1)
			return d
		}, "damaged list", 0, false},
		"bit in an index key": {func(d []byte) []byte {
			d[sp.records[indexBucket][0].Offset-9] ^= 1
			return d
		}, "checksum", 0, false},
		"bit in a block":    {flip(blockBucket), "checksum", 1024, false},
		"bit in a journal":  {flip(journalBucket), "checksum", 3, false},
		"bit in the index":  {flip(indexBucket), "checksum", 0, false},
		"bit in a series":   {flip(seriesBucket), "checksum", 0, false},
		"bit in a document": {flip(documentBucket), "checksum", 0, false},
		"bit in a span":     {flip(spanBucket), "checksum", 0, true},
		"bit in a key": {func(d []byte) []byte {
			d[sp.records[journalBucket][0].Offset-1] ^= 1
			return d
		}, "checksum", 3, false},
	} {
		t.Run(name, func(t *testing.T) {
			o := sp.try(t, c.damage(bytes.Clone(sp.data)))
			reported := strings.Contains(strings.Join(o.report.Problems, "\n"), c.problem)
			if (o.err == nil) != c.stillOpen || o.lost > c.mostLost || !reported {
				t.Errorf("error %v, %d of %d readings lost, problems %q", o.err, o.lost, all, o.report.Problems)
			}
		})
	}
}

func TestALostHeaderIsNotSilent(t *testing.T) {
	sp := newSpecimen(t)
	lost := 0
	for header := range 2 {
		data := bytes.Clone(sp.data)
		clear(data[header*4096:][:4096])
		o := sp.try(t, data)
		lost += o.lost
		told := slices.Contains(o.warnings, lostHeader) && slices.Contains(o.report.Problems, lostHeader)
		if o.err != nil || !told {
			t.Errorf("got %+v", o)
		}
	}
	if lost != 3 {
		t.Errorf("%d readings were lost, want the last commit's 3", lost)
	}
}

func TestRandomDamage(t *testing.T) {
	sp, r := newSpecimen(t), rand.New(rand.NewPCG(4, 4))
	for range 15 {
		data := bytes.Clone(sp.data)
		records := sp.records[[]bucket{journalBucket, blockBucket, indexBucket}[r.IntN(3)]]
		page := data[records[r.IntN(len(records))].Offset/4096*4096:]
		page[r.IntN([]int{16, 64, 4096}[r.IntN(3)])] ^= 1 << r.IntN(8)
		sp.try(t, data)
	}
}

func TestSalvageKeepsStateAndCursors(t *testing.T) {
	sp := newSpecimen(t)
	journal := sp.records[journalBucket]
	sp.data[journal[len(journal)-1].Offset] ^= 1
	s := sp.try(t, sp.data).salvaged
	if got, _, _ := s.Get("state", "key"); string(got) != "value" {
		t.Errorf("the state is %q", got)
	}
	add(t, s, at("meter-0", 0, value(&reading.Quantity{Name: "power"}, "1")))
	fed, _ := drain(t, s, sp.cursor, 10)
	wantLines(t, lines(fed), "s/meter-0 01-01T00:00:00 power=1")
}

func TestRefusals(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "data")
	_, err := Open(dir, Options{MustExist: true})
	wantProblem(t, err, problem.Invalid, "there is no meterhost.db")
	_, err = Verify(background, filepath.Join(dir, FileName), "")
	wantProblem(t, err, problem.Invalid, "there is no file")

	s := must(Open(dir, Options{}))
	if mode := must(os.Stat(s.path)).Mode() | must(os.Stat(dir)).Mode(); mode&0o027 != 0 && runtime.GOOS != "windows" {
		t.Errorf("others have access: %v", mode)
	}
	_, err = Open(dir, Options{LockWait: 60 * time.Millisecond})
	wantProblem(t, err, problem.Conflict, "in use")
	_, err = Verify(background, s.path, "")
	wantProblem(t, err, problem.Conflict, "in use")
	check(t, s.Close())
	_, err = Verify(background, s.path, dir)
	wantProblem(t, err, problem.Conflict, "has a database already")

	s = must(Open(dir, Options{}))
	check(t, s.update(func(tx *txn) error { return tx.put(metaBucket, []byte(formatKey), []byte("2")) }))
	check(t, s.Close())
	before := must(os.ReadFile(s.path))
	_, err = Open(dir, Options{})
	wantProblem(t, err, problem.Storage, "has format 2", "up to format 1", "newer meterhost")
	_, err = Verify(background, s.path, "")
	wantProblem(t, err, problem.Storage, "has format 2")
	if !bytes.Equal(must(os.ReadFile(s.path)), before) {
		t.Error("the newer file was changed")
	}
}

// These faults have sound checksums, as a mistake of the store's own would.
func TestVerifyChecksInvariants(t *testing.T) {
	firstKey := func(tx *txn, b bucket) []byte {
		key, _ := tx.bucket(b).Cursor().First()
		return key
	}
	for want, b := range map[string]bucket{
		"their block is lost":       blockBucket,
		"either in the index":       indexBucket,
		"a feed would miss":         spanBucket,
		"its name is lost":          seriesBucket,
		"quantity 0 is missing":     quantityBucket,
		"does not state its format": metaBucket,
	} {
		s := must(Open(t.TempDir(), Options{NoSync: true}))
		add(t, s, counting("m", 0, 10)...)
		compactAll(t, s)
		check(t, s.update(func(tx *txn) error { return tx.delete(b, firstKey(tx, b)) }))
		check(t, s.Close())
		if got := must(Verify(background, s.path, "")).Problems; !strings.Contains(strings.Join(got, "\n"), want) {
			t.Errorf("without a record in %q: %q", b, got)
		}
	}
}
