package client

import "slices"

// lineMemory is what a bus knew of its line when it last sent a request. When a name comes to
// lead to another port, as after a replug, its line has mostly moved with it. Late replies
// and other masters then turn up at the new port, so that is told what was known at the old one.
type lineMemory struct {
	seen     history
	lastUnit uint8
	masters  otherMasters
	foreign  map[uint8]foreignShapes
	// pending has, by unitKey, the bus's own requests that may still be answered. The pointers
	// spare each hold a write to the map.
	pending map[uint8]*[]pendingRequest
}

// saveMemory comes before the turn at a port is given up.
func (c *Conn) saveMemory(l *line) {
	if c.lastAsked == nil {
		return
	}
	m := &c.bus.memory
	m.seen = l.seen
	m.lastUnit = l.lastUnit
	m.savePending(c.bus, c.unitKey(l.lastUnit), c.lastAsked)
	if m.masters.shapesVersion != l.masters.shapesVersion {
		m.foreign = map[uint8]foreignShapes{}
		for unit, u := range l.units {
			m.foreign[unit] = slices.Clone(u.foreign)
		}
	}
	m.masters = l.masters
}

func (m *lineMemory) savePending(sender *Bus, key uint8, u *unitState) {
	saved := m.pending[key]
	if saved == nil {
		if m.pending == nil {
			m.pending = map[uint8]*[]pendingRequest{}
		}
		saved = new([]pendingRequest)
		m.pending[key] = saved
	}
	*saved = (*saved)[:0]
	for _, p := range u.outstanding.pending {
		if p.sender == sender {
			*saved = append(*saved, p)
		}
	}
	if len(*saved) == 0 && u.last.wasCredited() {
		// A new port will not know the last reply, and so could not tell a second copy of it.
		*saved = append(*saved, pendingRequest{shape: shapeOf(u.last.request), sentAt: u.last.at, sender: sender})
	}
}

// restoreMemory tells a port what the bus has learned at its last one.
func (c *Conn) restoreMemory(l *line) {
	m := &c.bus.memory
	l.seen.add(m.seen)
	l.lastUnit = m.lastUnit
	l.lag.suspected = len(m.pending) > 0
	for unit, pending := range m.pending {
		l.unit(c.unitKey(unit)).outstanding.inherit(c.bus, *pending)
	}
	if !m.masters.everHeard() {
		return
	}
	l.masters = m.masters
	l.masters.shapesVersion = c.bus.newVersion()
	for unit, shapes := range m.foreign {
		for _, f := range shapes {
			l.unit(c.unitKey(unit)).foreign.add(foreignShape{shape: f.shape, seenAt: m.masters.lastHeardAt})
		}
	}
}
