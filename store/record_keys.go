package store

import "encoding/binary"

// The lengths of the keys that are numbers. All are big-endian, so they sort by value.
const (
	idKeySize      = 4
	numberKeySize  = 8
	seriesKeySize  = idKeySize + numberKeySize
	journalKeySize = numberKeySize + 4
)

// idKey is the key of a quantity or a series.
func idKey(id uint32) []byte { return binary.BigEndian.AppendUint32(nil, id) }

// numberKey is the key of a block or a correction.
func numberKey(n uint64) []byte { return binary.BigEndian.AppendUint64(nil, n) }

// seriesKey orders records by series, and then by n.
func seriesKey(id uint32, n uint64) []byte {
	key := binary.BigEndian.AppendUint32(make([]byte, 0, seriesKeySize), id)
	return binary.BigEndian.AppendUint64(key, n)
}

func splitSeriesKey(key []byte) (id uint32, n uint64) {
	return binary.BigEndian.Uint32(key), binary.BigEndian.Uint64(key[idKeySize:])
}

// signBit is flipped in a key, so that times before 1970 sort before the others.
const signBit = 1 << 63

func indexKey(series uint32, time int64) []byte { return seriesKey(series, uint64(time)^signBit) }

func splitIndexKey(key []byte) (series uint32, time int64) {
	series, n := splitSeriesKey(key)
	return series, int64(n ^ signBit)
}

func journalKey(dst []byte, seq uint64, part uint32) []byte {
	dst = binary.BigEndian.AppendUint64(dst, seq)
	return binary.BigEndian.AppendUint32(dst, part)
}

func splitJournalKey(key []byte) (seq uint64, part uint32) {
	return binary.BigEndian.Uint64(key), binary.BigEndian.Uint32(key[numberKeySize:])
}

// pairKey joins two names, of which the first has no zero byte.
func pairKey(first, second string) []byte { return []byte(first + "\x00" + second) }

// keySizes has the buckets whose keys are numbers.
var keySizes = map[bucket]int{
	quantityBucket:   idKeySize,
	seriesBucket:     idKeySize,
	correctionBucket: numberKeySize,
	blockBucket:      numberKeySize,
	looseBucket:      numberKeySize,
	indexBucket:      seriesKeySize,
	spanBucket:       seriesKeySize,
	journalBucket:    journalKeySize,
}
