package issued

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"meterhost/store/billing"
	"meterhost/store/period"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// Store has the readings, and keeps the bills as documents.
type Store interface {
	billing.Source
	// Secure fails if what is written now would not outlast a restart.
	Secure() error
	Put(space, key string, value []byte) error
	Each(space, prefix string, visit func(key string, value []byte) error) error
}

const documentSpace = "bills"

// Header describes one version of an issued bill.
type Header struct {
	Site    string        `json:"site"`
	Name    string        `json:"name"`
	Period  period.Period `json:"period"`
	Version int           `json:"version"`
	Issued  time.Time     `json:"issued"`
	// Since is the period's start, or earlier if the bill covers a time that was never issued.
	Since time.Time `json:"since"`
	// Meters, Quantities, Timezone and Tolerance are those of its query.
	Meters     []string `json:"meters,omitempty"`
	Quantities []string `json:"quantities,omitempty"`
	Timezone   string   `json:"timezone,omitempty"`
	Tolerance  string   `json:"tolerance,omitempty"`
	// Rows counts them, and Unmeasured those of any other quality than measured.
	Rows       int `json:"rows"`
	Unmeasured int `json:"unmeasured"`
	// Replaced says that there is a later version. It is not stored.
	Replaced bool `json:"replaced,omitempty"`
}

func (h Header) String() string { return fmt.Sprintf("%q for %s", h.Name, h.Period.Label) }

func (h Header) isFor(p period.Period) bool {
	return h.Period.Start.Equal(p.Start) && h.Period.End.Equal(p.End)
}

// accounts is what later bills need to know of one.
type accounts struct {
	// Terms is the site's catalog at the time.
	Terms   []reading.Meter `json:"terms"`
	Charges []charge        `json:"charges"`
}

// counter names one counter of one meter.
type counter struct {
	Meter    string `json:"meter"`
	Quantity string `json:"quantity"`
}

func counterOf(r billing.Row) counter { return counter{r.Meter, r.Quantity} }

// charge is what a bill has charged for a counter's rise within a stretch of time.
type charge struct {
	counter
	From time.Time `json:"from"`
	To   time.Time `json:"to"`
	// Rise is before the multiplier. It is absent if the row was missing.
	Rise       billing.Number    `json:"rise"`
	Multiplier billing.Number    `json:"multiplier"`
	Tags       map[string]string `json:"tags,omitempty"`
	// End is where the charging of the counter has come to with it.
	End mark `json:"end"`
}

// mark is a counter's value at a time.
type mark struct {
	Value billing.Number `json:"value"`
	Time  *time.Time     `json:"time"`
}

// Content is the rows of a bill.
type Content struct {
	Layout billing.Layout `json:"layout"`
	Rows   []billing.Row  `json:"rows"`
}

// bill is one version as it is stored. Its document is three JSON values in gzip: the header,
// the accounts and the content. So a reader can stop after those that it needs.
type bill struct {
	Header
	document []byte
}

func newBill(h Header, a accounts, c Content) (*bill, error) {
	var document bytes.Buffer
	packer := gzip.NewWriter(&document)
	encoder := json.NewEncoder(packer)
	for _, part := range []any{h, a, c} {
		if err := encoder.Encode(part); err != nil {
			return nil, err
		}
	}
	err := packer.Close()
	return &bill{Header: h, document: document.Bytes()}, err
}

// read decodes the first parts of the document.
func (b *bill) read(parts ...any) error {
	unpacker, err := gzip.NewReader(bytes.NewReader(b.document))
	if err != nil {
		return unreadable(err)
	}
	decoder := json.NewDecoder(unpacker)
	for _, part := range parts {
		if err := decoder.Decode(part); err != nil {
			return unreadable(err)
		}
	}
	return nil
}

func unreadable(err error) error {
	return problem.New(problem.Damaged, "an issued bill cannot be read: %w", err).
		WithHint("restore the store from a backup")
}

func (b *bill) accounts() (a accounts, err error) {
	err = b.read(new(json.RawMessage), &a)
	return a, err
}

func (b *bill) content() (c Content, err error) {
	err = b.read(new(json.RawMessage), new(json.RawMessage), &c)
	return c, err
}

// keyPrefix is that of a site's bills of one name. Quoting keeps any two names apart.
func keyPrefix(site, name string) string { return fmt.Sprintf("%q %q ", site, name) }

func (b *bill) save(db Store) error {
	if err := db.Secure(); err != nil {
		return err
	}
	key := fmt.Sprint(keyPrefix(b.Site, b.Name), b.Period.Start.UnixMilli(), " ", b.Version)
	err := db.Put(documentSpace, key, b.document)
	if problem.CodeOf(err) == problem.Limit {
		return problem.New(problem.Limit, "the bill %s is too large to record, with %d rows", b, b.Rows).
			WithHint("issue groups of meters under names of their own")
	}
	return err
}

// loadBills returns all versions of a site's bills, by name, period and version. An empty
// site or name means all.
func loadBills(db Store, site, name string) ([]*bill, error) {
	var all []*bill
	prefix := ""
	if site != "" {
		prefix = fmt.Sprintf("%q ", site)
	}
	if site != "" && name != "" {
		prefix = keyPrefix(site, name)
	}
	err := db.Each(documentSpace, prefix, func(_ string, document []byte) error {
		b := &bill{document: document}
		err := b.read(&b.Header)
		if name == "" || b.Name == name {
			all = append(all, b)
		}
		return err
	})
	byPeriod := func(a, b *bill) int {
		return cmp.Or(cmp.Compare(a.Site, b.Site), cmp.Compare(a.Name, b.Name), a.Period.Start.Compare(b.Period.Start))
	}
	slices.SortFunc(all, func(a, b *bill) int { return cmp.Or(byPeriod(a, b), cmp.Compare(a.Version, b.Version)) })
	for i := 1; i < len(all); i++ {
		all[i-1].Replaced = byPeriod(all[i-1], all[i]) == 0
	}
	return all, err
}

// inForce leaves out the versions that have been replaced.
func inForce(bills []*bill) []*bill {
	return slices.DeleteFunc(slices.Clone(bills), func(b *bill) bool { return b.Replaced })
}
