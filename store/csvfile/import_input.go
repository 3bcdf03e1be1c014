package csvfile

import (
	"errors"
	"io"
	"os"

	"meterhost/store/problem"
)

// input is a file that can be read from the top more than once.
type input struct {
	at          io.ReaderAt
	start, size int64
	temp        *os.File
}

// newInput reads a file in place, and copies anything else to a temporary one.
func newInput(r io.Reader) (*input, error) {
	if in, ok := inputInPlace(r); ok {
		return in, nil
	}
	temp, err := os.CreateTemp("", "meterhost-import-")
	if err != nil {
		return nil, problem.New(problem.Storage, "cannot keep a copy of the input: %w", err).
			WithHint("import from a file instead of a pipe")
	}
	in := &input{at: temp, temp: temp}
	in.size, err = io.Copy(temp, r)
	if err != nil {
		return nil, problem.New(problem.Storage, "cannot read the input: %w", errors.Join(err, in.close()))
	}
	return in, nil
}

// inputInPlace reports false for what cannot seek, and for what seems empty, as a device does.
func inputInPlace(r io.Reader) (*input, bool) {
	file, ok := r.(interface {
		io.ReaderAt
		io.Seeker
	})
	if !ok {
		return nil, false
	}
	start, err := file.Seek(0, io.SeekCurrent)
	if err != nil {
		return nil, false
	}
	end, err := file.Seek(0, io.SeekEnd)
	if err != nil || end <= start {
		return nil, false
	}
	return &input{at: file, start: start, size: end - start}, true
}

func (in *input) open() *io.SectionReader { return io.NewSectionReader(in.at, in.start, in.size) }

func (in *input) close() error {
	if in.temp == nil {
		return nil
	}
	temp := in.temp
	in.temp = nil
	return errors.Join(temp.Close(), os.Remove(temp.Name()))
}
