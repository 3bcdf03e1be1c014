package store

import (
	"encoding/binary"
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"time"

	bolt "go.etcd.io/bbolt"

	"meterhost/store/disk"
	"meterhost/store/internal/pagefile"
	"meterhost/store/problem"
)

const (
	// formatKey holds the version of the format, as text.
	formatKey = "format"
	// floorKey holds a sequence number that all new ones exceed.
	floorKey = "floor"

	// growStep is how much the file grows at a time. bbolt's 16 MiB are years of a small site.
	growStep = 128 << 10
	// maxSize32 stays clear of the size at which bbolt fails obscurely.
	maxSize32 = 2000 << 20
	// mapReserve is how far the file can grow before it must be mapped anew, which waits
	// for every reader, a backup included.
	mapReserve = 128 << 20

	lostHeader = "one of the file's two headers is damaged, so the last commit before that may be lost"
)

// Open opens the store in a data folder, and creates both if need be. It never
// writes to a file that it refuses.
func Open(dir string, o Options) (*Store, error) {
	s := newStore(dir, o)
	if err := s.open(); err != nil {
		if s.db != nil {
			_ = s.db.close() // nothing was written
		}
		return nil, s.explain(err)
	}
	return s, nil
}

func newStore(dir string, o Options) *Store {
	if o.Now == nil {
		o.Now = time.Now
	}
	if o.Log == nil {
		o.Log = slog.New(slog.DiscardHandler)
	}
	return &Store{
		dir:       dir,
		path:      filepath.Join(dir, FileName),
		options:   o,
		catalog:   newCatalog(),
		feedLimit: noFeedLimit,
		changed:   make(chan struct{}),
		retention: map[string]*policy{},
	}
}

func (s *Store) open() error {
	info, err := s.findOrCreate()
	if err != nil {
		return err
	}
	if err := s.checkPages(); err != nil {
		return err
	}
	s.db, err = openDatabase(s.path, s.boltOptions(info.Size()))
	if disk.Refused(err) && s.options.MayBeReadOnly {
		s.readOnly = s.explain(err)
		s.writeErr = s.readOnly
		s.db, err = openDatabase(s.path, s.boltOptions(info.Size()))
	}
	if err != nil {
		return err
	}
	if err := s.view(s.load); err != nil {
		return err
	}
	s.removeTempFiles()
	s.rescued = s.findRescued()
	s.loadDamageMark()
	return nil
}

func (s *Store) findOrCreate() (fs.FileInfo, error) {
	info, err := os.Stat(s.path)
	if !errors.Is(err, fs.ErrNotExist) {
		return info, err
	}
	if s.options.MustExist {
		return nil, problem.Invalidf("there is no %s in %s", FileName, s.dir).
			WithHint("name the data folder with --data, or run a site script first")
	}
	if err := s.create(); err != nil {
		return nil, err
	}
	return os.Stat(s.path)
}

// ReadOnly returns why the store cannot be written, or nil if it can.
func (s *Store) ReadOnly() error { return s.readOnly }

func (s *Store) boltOptions(size int64) bolt.Options {
	o := bolt.Options{
		Timeout:      lockTimeout(s.options.LockWait),
		NoSync:       s.options.NoSync,
		MaxSize:      s.options.MaxSize,
		NoStatistics: true,
		FreelistType: bolt.FreelistArrayType,
		ReadOnly:     s.readOnly != nil,
	}
	switch {
	case strconv.IntSize == 32 && o.MaxSize == 0:
		o.MaxSize = maxSize32
	case strconv.IntSize == 64 && runtime.GOOS != "windows": // on Windows the file grows with its map
		o.InitialMmapSize = int(size) + mapReserve
	}
	return o
}

// checkPages refuses a file that bbolt would fault on or overwrite.
func (s *Store) checkPages() error {
	unlock, err := lockShared(s.path, s.options.LockWait)
	if err != nil {
		return err
	}
	defer unlock()
	file, err := os.Open(s.path)
	if err != nil {
		return err
	}
	defer file.Close()
	pages, err := pagefile.Read(file)
	if err != nil {
		return err
	}
	if err := pages.Check(); err != nil {
		return damage{err}
	}
	// A power cut can do this to a commit that was never confirmed. Refusing
	// would bring nothing back, and stop an unattended host.
	if pages.Headers == 1 {
		s.options.Log.Warn(lostHeader, "file", s.path)
		s.health.Warnings = []string{lostHeader}
	}
	return nil
}

func (s *Store) checkFormat(payload []byte) (int, error) {
	format, err := strconv.Atoi(string(payload))
	switch {
	case err != nil || format < 1:
		return 0, damagef("it does not state its format")
	case format > Format:
		return format, problem.New(problem.Storage,
			"%s has format %d, and this meterhost reads only up to format %d", s.path, format, Format).
			WithHint("install a newer meterhost")
	}
	return format, nil
}

// load reads what is kept in memory. None of it grows with the history.
func (s *Store) load(t *txn) error {
	format, err := t.get(metaBucket, []byte(formatKey))
	if err != nil {
		return err
	}
	if _, err := s.checkFormat(format); err != nil {
		return err
	}
	floor, err := t.get(metaBucket, []byte(floorKey))
	if err != nil {
		return err
	}
	s.seq, _ = binary.Uvarint(floor) // 0 unless the store was salvaged
	if key, _ := t.bucket(blockBucket).Cursor().Last(); key != nil {
		s.lastBlock = binary.BigEndian.Uint64(key)
	}
	byID, err := s.loadCatalog(t)
	if err != nil {
		return err
	}
	return s.loadJournal(t, byID)
}
