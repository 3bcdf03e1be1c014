package store

import (
	"fmt"
	"strings"
	"testing"

	"meterhost/store/problem"
)

func TestDocuments(t *testing.T) {
	s := open(t)
	var want []string
	for i := range 600 {
		want = append(want, fmt.Sprintf("job/%03d=%d", i, i))
		check(t, s.Put("state", fmt.Sprintf("job/%03d", i), fmt.Append(nil, i)))
	}
	check(t, s.Put("state", "k", nil))
	check(t, s.Put("stat", "ejob/", []byte("other")))
	var got []string
	check(t, s.Each("state", "job/", func(key string, value []byte) error {
		got = append(got, key+"="+string(value))
		return s.Delete("state", key)
	}))
	wantLines(t, got, want...)

	s = reopen(t, s)
	for key, want := range map[string]bool{"k": true, "job/001": false} {
		if value, found, err := s.Get("state", key); len(value) > 0 || found != want || err != nil {
			t.Errorf("Get(%q) = %q, %v, %v", key, value, found, err)
		}
	}
	wantProblem(t, s.Put("state", strings.Repeat("k", MaxKey), nil), problem.Limit)
	wantProblem(t, s.Put("state", "k", make([]byte, MaxDocument+1)), problem.Limit)
}
