package store

import (
	"bytes"
	"strings"

	"meterhost/store/problem"
)

// The limits of a document, in bytes.
const (
	MaxKey      = 4 << 10
	MaxDocument = 4 << 20
)

func documentKey(space, key string) ([]byte, error) {
	if strings.Contains(space, "\x00") {
		return nil, problem.Invalidf("the name of the space %.40q has a zero byte", space)
	}
	if len(space)+len(key) > MaxKey {
		return nil, problem.New(problem.Limit, "the key %.40q… is longer than %d bytes", key, MaxKey).WithHint("use a shorter one")
	}
	return pairKey(space, key), nil
}

// Get returns a document, and whether it exists. Spaces keep the keys of
// different users apart.
func (s *Store) Get(space, key string) (value []byte, found bool, err error) {
	full, err := documentKey(space, key)
	if err != nil {
		return nil, false, err
	}
	err = s.view(func(t *txn) error {
		payload, err := t.get(documentBucket, full)
		value = bytes.Clone(payload)
		return err
	})
	return value, value != nil, err
}

// Put stores a document. When it returns nil, the document is on disk.
func (s *Store) Put(space, key string, value []byte) error {
	if len(value) > MaxDocument {
		return problem.New(problem.Limit, "the value of %.40q is larger than %d bytes", key, MaxDocument).WithHint("store less under one key")
	}
	s.writeMu.Lock()
	defer s.writeMu.Unlock()
	stored, found, err := s.Get(space, key)
	if err != nil && problem.CodeOf(err) != problem.Damaged || found && bytes.Equal(stored, value) {
		return err
	}
	return s.write(func(t *txn) error { return t.put(documentBucket, pairKey(space, key), bytes.Clone(value)) })
}

// Delete removes a document, if it exists.
func (s *Store) Delete(space, key string) error {
	s.writeMu.Lock()
	defer s.writeMu.Unlock()
	if _, found, err := s.Get(space, key); !found && problem.CodeOf(err) != problem.Damaged {
		return err
	}
	return s.write(func(t *txn) error { return t.delete(documentBucket, pairKey(space, key)) })
}

// Each visits the documents whose keys start with prefix, in the order of their
// keys. Visit runs outside any transaction, and may keep the value.
func (s *Store) Each(space, prefix string, visit func(key string, value []byte) error) error {
	const stepCount, stepSize = 256, 1 << 20
	start, err := documentKey(space, prefix)
	if err != nil {
		return err
	}
	for from := start; ; {
		var keys []string
		var values [][]byte
		size := 0
		err := s.view(func(t *txn) error {
			return t.each(documentBucket, from, func(key, payload []byte) (bool, error) {
				if !bytes.HasPrefix(key, start) {
					return false, nil
				}
				keys, values = append(keys, string(key[len(space)+1:])), append(values, bytes.Clone(payload))
				size += len(payload)
				return len(keys) < stepCount && size < stepSize, nil
			})
		})
		if err != nil {
			return err
		}
		for i, key := range keys {
			if err := visit(key, values[i]); err != nil {
				return err
			}
		}
		if len(keys) < stepCount && size < stepSize {
			return nil
		}
		from = pairKey(space, keys[len(keys)-1]+"\x00")
	}
}
