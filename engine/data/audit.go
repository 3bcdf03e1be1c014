package data

import (
	"context"
	"encoding/json"
	"fmt"

	"meterhost/engine/api"
	"meterhost/store/problem"
)

const auditSpace = "audit"

// Audit records a write to a meter before it is sent, and then how it went. It does not
// send one that it cannot record. Request names the write in an error.
func (f *Folder) Audit(entry api.AuditEntry, request string, send func() error) error {
	db, err := f.Writable()
	if err != nil {
		return fmt.Errorf("nothing was written, because the audit log cannot be opened: %w", err)
	}
	entry.Time = f.config.Clock.Now()
	key := fmt.Sprintf("%020d %010d", entry.Time.UnixNano(), f.audits.Add(1))
	record := func(result string) error {
		entry.Result = result
		text, _ := json.Marshal(entry) // it is plain data
		return db.Put(auditSpace, key, text)
	}
	if err := record("sent"); err != nil {
		return fmt.Errorf("%s was not sent, because the audit log cannot be written: %w", request, err)
	}

	sendErr := send()
	result := "ok"
	if sendErr != nil {
		result = problem.From(sendErr).Message
	}
	if err := record(result); err != nil {
		f.config.Log.Warn("the audit log lacks the result of a write",
			"meter", entry.Meter, "result", result, "error", err)
	}
	return sendErr
}

func (f *Folder) auditLog(context.Context, api.None) ([]api.AuditEntry, error) {
	db, err := f.Existing()
	if err != nil {
		return nil, err
	}
	entries := []api.AuditEntry{}
	err = db.Each(auditSpace, "", func(_ string, text []byte) error {
		var entry api.AuditEntry
		err := json.Unmarshal(text, &entry)
		entries = append(entries, entry)
		return err
	})
	return entries, err
}
