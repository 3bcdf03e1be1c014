package pagefile

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	bolt "go.etcd.io/bbolt"
)

const (
	pageSize     = 4096
	largeRecords = 200
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// sample is a file that bbolt has written, with what bbolt says about it. The bucket
// "small" is inline. The bucket "large" has a branch, and a value of several pages.
type sample struct {
	data []byte
	// copied is bbolt's own copy of the file.
	copied []byte
	// records has each value under "bucket/key".
	records map[string]string
	commit  uint64
	// These are ids of pages.
	root, branch, freelist int
}

func newSample(t *testing.T) *sample {
	path := filepath.Join(t.TempDir(), "sample.db")
	db, err := bolt.Open(path, 0o600, &bolt.Options{PageSize: pageSize, NoSync: true})
	check(t, err)
	defer db.Close()
	s := &sample{records: map[string]string{}}
	put := func(tx *bolt.Tx, name, key, value string) {
		bucket, err := tx.CreateBucketIfNotExists([]byte(name))
		check(t, err)
		check(t, bucket.Put([]byte(key), []byte(value)))
		s.records[name+"/"+key] = value
	}
	check(t, db.Update(func(tx *bolt.Tx) error {
		put(tx, "small", "state", "old")
		for i := range largeRecords {
			put(tx, "large", fmt.Sprintf("%03d", i), fmt.Sprintf("%0100d", i))
		}
		put(tx, "large", "long", strings.Repeat("x", 3*pageSize))
		return tx.Bucket([]byte("large")).SetSequence(77)
	}))
	check(t, db.Update(func(tx *bolt.Tx) error {
		put(tx, "small", "state", "new")
		return nil
	}))
	check(t, db.View(s.describe))
	s.data, err = os.ReadFile(path)
	check(t, err)
	return s
}

func (s *sample) describe(tx *bolt.Tx) error {
	s.commit = uint64(tx.ID())
	s.root = int(tx.Cursor().Bucket().Root())
	s.branch = int(tx.Bucket([]byte("large")).Root())
	for id := range int(tx.Size() / pageSize) {
		if info, err := tx.Page(id); err == nil && info.Type == "freelist" {
			s.freelist = id
		}
	}
	var copied bytes.Buffer
	_, err := tx.WriteTo(&copied)
	s.copied = copied.Bytes()
	return err
}

func pageOf(data []byte, id int) []byte { return data[id*pageSize:][:pageSize] }

// child returns the bytes in which the branch has the id of its i-th leaf.
func (s *sample) child(data []byte, i int) []byte { return pageOf(data, s.branch)[16+16*i+8:][:8] }

func (s *sample) firstLeaf(data []byte) []byte {
	return pageOf(data, int(binary.NativeEndian.Uint64(s.child(data, 0))))
}

func read(t *testing.T, data []byte) *File {
	path := filepath.Join(t.TempDir(), "file.db")
	check(t, os.WriteFile(path, data, 0o600))
	file, err := os.Open(path)
	check(t, err)
	t.Cleanup(func() { file.Close() })
	f, err := Read(file)
	check(t, err)
	return f
}

// walked is what a walk has found. A stray record's name starts with the slash.
type walked struct {
	Summary
	records  map[string]string
	problems error
}

func walk(t *testing.T, data []byte) walked {
	w := walked{records: map[string]string{}}
	visit := func(r Record) {
		w.records[r.Bucket+"/"+string(r.Key)] = string(r.Value)
		if !bytes.HasPrefix(data[r.Offset:], r.Value) {
			t.Errorf("the value of %q is not at %d", r.Key, r.Offset)
		}
	}
	problem := func(err error) { w.problems = errors.Join(w.problems, err) }
	w.Summary = read(t, data).Walk(t.Context(), visit, problem)
	return w
}

// lost counts the records of the bucket "large" that were found neither in it nor stray.
func (w walked) lost(s *sample) (n int) {
	for name, value := range s.records {
		key, isLarge := strings.CutPrefix(name, "large")
		if isLarge && w.records[name] != value && w.records[key] != value {
			n++
		}
	}
	return n
}

func TestASoundFileReadsAsBboltWroteIt(t *testing.T) {
	s := newSample(t)
	f := read(t, s.data)
	check(t, f.Check())
	if f.Headers != 2 || f.Copied || f.Commit() != s.commit || f.Size != int64(len(s.data)) {
		t.Errorf("got %+v, want commit %d", f, s.commit)
	}
	w := walk(t, s.data)
	check(t, w.problems)
	if !maps.Equal(w.records, s.records) {
		t.Errorf("%d records differ from the %d stored", len(w.records), len(s.records))
	}
	if w.Stale || !maps.Equal(w.Buckets, map[string]uint64{"small": 0, "large": 77}) {
		t.Errorf("the summary is %+v", w.Summary)
	}
}

func TestACopyIsToldFromTheOriginal(t *testing.T) {
	s := newSample(t)
	if f := read(t, s.copied); !f.Copied || f.Commit() != s.commit {
		t.Errorf("got %+v", f)
	}
}

func TestWithoutTheNewestHeaderTheCommitBeforeIsRead(t *testing.T) {
	s := newSample(t)
	pageOf(s.data, int(s.commit%2))[40] ^= 1
	if f := read(t, s.data); f.Headers != 1 || f.Commit() != s.commit-1 {
		t.Errorf("got %+v", f)
	}
	w := walk(t, s.data)
	check(t, w.problems)
	if got := w.records["small/state"]; got != "old" {
		t.Errorf("the state is %q", got)
	}
}

func TestFreePagesHaveEarlierVersions(t *testing.T) {
	var got []string
	read(t, newSample(t).data).WalkFree(t.Context(), func(r Record) {
		got = append(got, fmt.Sprintf("%s/%s=%s", r.Bucket, r.Key, r.Value))
	})
	if !slices.Equal(got, []string{"/state=old"}) {
		t.Errorf("got %q", got)
	}
}

func TestCheckRefusesWhatBboltCannotOpen(t *testing.T) {
	s := newSample(t)
	changed := func(change func(data []byte)) []byte {
		data := bytes.Clone(s.data)
		change(data)
		return data
	}
	for _, c := range []struct {
		want string
		data []byte
	}{
		{"is empty", nil},
		{"no sound header", bytes.Repeat([]byte("text"), pageSize)},
		{"cut short: it has 12288 of", s.data[:3*pageSize]},
		{"free pages is lost", changed(func(d []byte) { clear(pageOf(d, s.freelist)) })},
		{"free pages is malformed", changed(func(d []byte) { pageOf(d, s.freelist)[8] ^= 0xFF })},
		{"free pages is malformed", changed(func(d []byte) { clear(pageOf(d, s.freelist)[16:]) })},
	} {
		if err := read(t, c.data).Check(); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
		if w := walk(t, c.data); w.problems == nil || !w.Stale {
			t.Errorf("%s: the walk found %v and %+v", c.want, w.problems, w.Summary)
		}
	}
}

func TestALongFreeListHasItsCountInFront(t *testing.T) {
	s := newSample(t)
	list := pageOf(s.data, s.freelist)
	count := binary.NativeEndian.Uint16(list[10:])
	copy(list[24:], list[16:])
	binary.NativeEndian.PutUint16(list[10:], 0xFFFF)
	binary.NativeEndian.PutUint64(list[16:], uint64(count))
	check(t, walk(t, s.data).problems)
}

func TestAWalkReportsDamageAndFindsWhatIsLeft(t *testing.T) {
	s := newSample(t)
	put16, put32 := binary.NativeEndian.PutUint16, binary.NativeEndian.PutUint32
	put64 := binary.NativeEndian.PutUint64
	listAsFree := func(data []byte, id int) {
		put16(pageOf(data, s.freelist)[10:], 1)
		put64(pageOf(data, s.freelist)[16:], uint64(id))
	}
	for _, c := range []struct {
		want   string
		lost   int
		damage func(data []byte)
	}{
		{"no sound header", 0, func(d []byte) { clear(d[:2*pageSize]) }},
		{"has been overwritten", 0, func(d []byte) { clear(pageOf(d, s.root)) }},
		{"has been overwritten", 0, func(d []byte) { clear(pageOf(d, s.branch)) }},
		{"has been overwritten", 0, func(d []byte) { put32(pageOf(d, s.branch)[12:], 1<<30) }},
		{"of the wrong kind", 0, func(d []byte) { put16(pageOf(d, s.branch)[8:], 0x40) }},
		{"lies outside the file", 0, func(d []byte) { put64(s.child(d, 1), 1<<40) }},
		{"is used twice", 0, func(d []byte) { put64(s.child(d, 1), uint64(s.branch)) }},
		{"damaged list of records", 0, func(d []byte) { put16(s.firstLeaf(d)[10:], 1) }},
		{"damaged list of records", 1, func(d []byte) { put32(s.firstLeaf(d)[16+12:], 1<<30) }},
		{"confuses buckets and records", 1, func(d []byte) { put32(s.firstLeaf(d)[16:], 1) }},
		{`the bucket "large" is malformed`, 0, func(d []byte) { put32(pageOf(d, s.root)[16+12:], 3) }},
		{"both in use and listed as free", 0, func(d []byte) { listAsFree(d, s.branch) }},
		{"neither in use nor free", 0, func(d []byte) { put16(pageOf(d, s.freelist)[10:], 0) }},
		{"keys out of order", 0, func(d []byte) {
			first := binary.NativeEndian.Uint64(s.child(d, 0))
			copy(s.child(d, 0), s.child(d, 1))
			put64(s.child(d, 1), first)
		}},
	} {
		data := bytes.Clone(s.data)
		c.damage(data)
		w := walk(t, data)
		if w.problems == nil || !strings.Contains(w.problems.Error(), c.want) {
			t.Errorf("got %v, want %q", w.problems, c.want)
		}
		if lost := w.lost(s); lost != c.lost {
			t.Errorf("%s: %d records are lost, want %d", c.want, lost, c.lost)
		}
	}
}

// walk itself checks that each value lies where it is said to.
func TestNoDamageMakesAWalkPanic(t *testing.T) {
	s := newSample(t)
	r := rand.New(rand.NewPCG(1, 1))
	for range 200 {
		data := bytes.Clone(s.copied)
		for range 8 {
			page := pageOf(data, r.IntN(len(data)/pageSize))
			page[r.IntN(96)] = byte(r.Uint32())
		}
		walk(t, data)
	}
}

func TestACancelledWalkVisitsNothing(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	f := read(t, newSample(t).data)
	visit := func(r Record) { t.Errorf("%q was visited", r.Key) }
	f.Walk(ctx, visit, func(err error) { t.Error(err) })
	f.WalkFree(ctx, visit)
}
