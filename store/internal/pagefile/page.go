package pagefile

// A page is a header, a list of elements, and then their keys and values.
const (
	headerSize  = 16
	elementSize = 16
	// bucketSize is the length of a bucket's value: the id of its root page, and its
	// sequence. If the id is 0, the page follows in the value.
	bucketSize = 16
)

// The kinds of page.
const (
	branchPage   = 0x01
	leafPage     = 0x02
	freelistPage = 0x10
)

// bucketFlag marks an element of a leaf whose value is a bucket.
const bucketFlag = 0x01

// page is a page with its overflow, or an inline bucket. It has at least a header.
type page struct {
	data []byte
	// offset is where in the file it lies.
	offset int64
}

func (p page) id() uint64       { return order.Uint64(p.data) }
func (p page) kind() uint16     { return order.Uint16(p.data[8:]) }
func (p page) count() int       { return int(order.Uint16(p.data[10:])) }
func (p page) overflow() uint64 { return uint64(order.Uint32(p.data[12:])) }

// element is a record or a bucket in a leaf, or a key and a child page in a branch.
type element struct {
	Record
	child    uint64
	isBucket bool
}

func (e element) bucketRoot() uint64     { return order.Uint64(e.Value) }
func (e element) bucketSequence() uint64 { return order.Uint64(e.Value[8:]) }

// inline returns the page of a bucket that is small enough to lie in its value.
func (e element) inline() (page, bool) {
	if len(e.Value) < bucketSize+headerSize || e.bucketRoot() != 0 {
		return page{}, false
	}
	p := page{data: e.Value[bucketSize:], offset: e.Offset + bucketSize}
	return p, p.kind() == leafPage
}

// elementHeader is an entry in a page's list of elements.
type elementHeader struct {
	// position is the distance from the entry to its key. The value follows the key.
	position           int64
	keySize, valueSize int64
	child              uint64
	flags              uint32
}

// maxElements is how many entries the page has room for.
func (p page) maxElements() int { return (len(p.data) - headerSize) / elementSize }

func (p page) elementHeader(i int) elementHeader {
	data := p.data[headerSize+i*elementSize:]
	if p.kind() == branchPage {
		return elementHeader{
			position: int64(order.Uint32(data)),
			keySize:  int64(order.Uint32(data[4:])),
			child:    order.Uint64(data[8:]),
		}
	}
	return elementHeader{
		flags:     order.Uint32(data),
		position:  int64(order.Uint32(data[4:])),
		keySize:   int64(order.Uint32(data[8:])),
		valueSize: int64(order.Uint32(data[12:])),
	}
}

// elements returns those of a leaf or a branch that lie within it, and whether all is well.
func (p page) elements() (elements []element, whole bool) {
	count := max(p.count(), p.impliedCount()) // either may be damaged
	for i := range min(count, p.maxElements()) {
		h := p.elementHeader(i)
		key := int64(headerSize+i*elementSize) + h.position
		value := key + h.keySize
		end := value + h.valueSize
		if end > int64(len(p.data)) {
			continue
		}
		elements = append(elements, element{
			Record:   Record{Key: p.data[key:value], Value: p.data[value:end], Offset: p.offset + value},
			child:    h.child,
			isBucket: h.flags&bucketFlag != 0,
		})
	}
	return elements, len(elements) == p.count() && p.count() == p.impliedCount()
}

// impliedCount goes by the first key, which lies right behind the last element.
func (p page) impliedCount() int {
	if p.maxElements() == 0 {
		return 0
	}
	return int(p.elementHeader(0).position / elementSize)
}
