package session

import (
	"context"
	"sync"

	"meterhost/engine/api"
	"meterhost/engine/buses"
	"meterhost/engine/definition"
	"meterhost/engine/protocol"
	"meterhost/store/problem"
)

func (s *Session) listModels(context.Context, api.None) ([]string, error) {
	return s.config.Buses.ModelNames()
}

// readable finds a meter that can give a reading.
func (s *Session) readable(name string) (*definition.Meter, error) {
	m, err := s.draft.Meter(name)
	if err != nil {
		return nil, err
	}
	return m, m.CheckReadable()
}

func (s *Session) listQuantities(ctx context.Context, name string) ([]string, error) {
	m, err := s.readable(name)
	if err != nil {
		return nil, err
	}
	return m.Quantities(ctx), nil
}

func (s *Session) info(ctx context.Context, name string) (map[string]any, error) {
	m, err := s.readable(name)
	if err != nil {
		return nil, err
	}
	return m.OnBus.Info(ctx)
}

func (s *Session) read(ctx context.Context, in api.ReadRequest) ([]api.Reading, error) {
	site := s.draft.UseName()
	var meters []*definition.Meter
	for _, name := range in.Meters {
		m, err := s.readable(name)
		if err != nil {
			return nil, err
		}
		meters = append(meters, m)
	}
	if err := definition.CheckQuantities(ctx, meters, in.Quantities); err != nil {
		return nil, err
	}

	readings := make([]api.Reading, len(meters))
	done := func(i int, result protocol.Result, err error) {
		readings[i] = s.newReading(site, meters[i].Name, result, err)
	}
	if len(meters) == 1 {
		// Whoever asks for one meter wants it tried in earnest, even if it has been silent.
		result, err := meters[0].OnBus.Read(ctx, in.Quantities)
		done(0, result, err)
	} else {
		readInRounds(ctx, meters, in.Quantities, done)
	}
	return readings, ctx.Err()
}

// readInRounds reads all buses at once, and tells done of each meter by its index.
func readInRounds(
	ctx context.Context, meters []*definition.Meter, quantities []string, done func(int, protocol.Result, error),
) {
	indexesOn := map[*buses.Bus][]int{}
	for i, m := range meters {
		indexesOn[m.OnBus.Bus] = append(indexesOn[m.OnBus.Bus], i)
	}
	var rounds sync.WaitGroup
	for bus, indexes := range indexesOn {
		var round []protocol.Meter
		for _, i := range indexes {
			round = append(round, meters[i].OnBus.Meter)
		}
		rounds.Go(func() {
			bus.ReadRound(ctx, round, quantities, func(k int, result protocol.Result, err error) {
				done(indexes[k], result, err)
			})
		})
	}
	rounds.Wait()
}

func (s *Session) newReading(site, meter string, result protocol.Result, err error) api.Reading {
	r := api.Reading{
		Reading: result.Reading(site, meter),
		Errors:  map[string]*problem.Error{},
		Error:   problem.From(err),
	}
	if err != nil {
		r.Time = s.config.Clock.Now()
	}
	for quantity, err := range result.Errors {
		r.Errors[quantity] = problem.From(err)
	}
	return r
}

func (s *Session) scan(ctx context.Context, in protocol.ScanRequest) (protocol.ScanResult, error) {
	result := protocol.ScanResult{Found: []protocol.Found{}, Garbled: []protocol.Found{}}
	registry := s.config.Buses
	p, url, err := registry.Parse(in.Bus)
	if err != nil {
		return result, err
	}
	for _, unit := range in.Units {
		if _, err := p.Address(&protocol.Address{Unit: unit}); err != nil {
			return result, err
		}
	}
	search := protocol.Search{ScanRequest: in, Progress: api.StreamsOf(ctx).Progress}
	for _, name := range in.Models {
		model, err := s.draft.LoadModel(p, name)
		if err != nil {
			return result, err
		}
		search.Drivers = append(search.Drivers, model)
	}
	err = registry.Visit(p, url, func(bus *buses.Bus, url protocol.URL) (err error) {
		scanner, can := bus.Bus.(protocol.Scanner)
		if !can {
			return problem.Invalidf("%s cannot be scanned", bus.Name).WithHint("declare its meters by their addresses")
		}
		search.URL = url
		search.Hosted = func(a protocol.Address) bool { return registry.Hosted(bus, a) }
		result, err = scanner.Scan(ctx, search)
		return err
	})
	return result, err
}
