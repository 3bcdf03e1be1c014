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
		return nil, problem.New(problem.Limit, "the key %.40q… is longer than %d bytes", key, MaxKey).
			WithHint("use a shorter one")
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
		return problem.New(problem.Limit, "the value of %.40q is larger than %d bytes", key, MaxDocument).
			WithHint("store less under one key")
	}
	s.writeMu.Lock()
	defer s.writeMu.Unlock()
	stored, found, err := s.Get(space, key)
	if err != nil && problem.CodeOf(err) != problem.Damaged { // a damaged document can be replaced
		return err
	}
	if found && bytes.Equal(stored, value) {
		return nil
	}
	return s.write(func(t *txn) error { return t.put(documentBucket, pairKey(space, key), bytes.Clone(value)) })
}

// Delete removes a document, if it exists.
func (s *Store) Delete(space, key string) error {
	s.writeMu.Lock()
	defer s.writeMu.Unlock()
	_, found, err := s.Get(space, key)
	damaged := problem.CodeOf(err) == problem.Damaged
	if !found && !damaged {
		return err
	}
	return s.write(func(t *txn) error { return t.delete(documentBucket, pairKey(space, key)) })
}

// Each visits the documents whose keys start with prefix, in the order of their
// keys. Visit runs outside any transaction, and may keep the value.
func (s *Store) Each(space, prefix string, visit func(key string, value []byte) error) error {
	fullPrefix, err := documentKey(space, prefix)
	if err != nil {
		return err
	}
	from := fullPrefix
	for {
		page, more, err := s.readDocuments(space, fullPrefix, from)
		if err != nil {
			return err
		}
		for _, d := range page {
			if err := visit(d.key, d.value); err != nil {
				return err
			}
		}
		if !more {
			return nil
		}
		from = pairKey(space, page[len(page)-1].key+"\x00") // the least key after the last
	}
}

type document struct {
	key   string
	value []byte
}

// readDocuments copies as many documents as suit one transaction, from a key on.
func (s *Store) readDocuments(space string, prefix, from []byte) (page []document, more bool, err error) {
	const maxCount, maxSize = 256, 1 << 20
	size := 0
	err = s.view(func(t *txn) error {
		return t.each(documentBucket, from, func(key, payload []byte) (bool, error) {
			if !bytes.HasPrefix(key, prefix) {
				return false, nil
			}
			page = append(page, document{key: string(key[len(space)+1:]), value: bytes.Clone(payload)})
			size += len(payload)
			more = len(page) >= maxCount || size >= maxSize
			return !more, nil
		})
	})
	return page, more, err
}
