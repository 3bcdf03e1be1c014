package driver

import (
	"fmt"
	"io/fs"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"meterhost/engine/modbus/meter"
	"meterhost/scripts"
	"meterhost/store/problem"
)

// Library loads each built-in file when it is first needed. The zero value is ready.
type Library struct {
	// Memory limits the process of each user's driver, in bytes. It is process.DefaultMemory if 0.
	Memory int64

	mu sync.Mutex
	// files has the models of each built-in file that has been loaded.
	files map[string][]*meter.Model
}

// IsPath reports whether a model's name is that of a file.
func IsPath(name string) bool { return strings.ContainsAny(name, `./\`) }

// Load returns the model of a name or path, and the files that it was read from.
// A user's file is read anew each time.
func (l *Library) Load(name string) (*meter.Model, []string, error) {
	if IsPath(name) {
		return l.loadFile(name)
	}
	models, err := l.builtIn(func(stem string) bool { return strings.HasPrefix(name, stem) })
	if err != nil {
		return nil, nil, err
	}
	if i := slices.Index(namesOf(models), name); i >= 0 {
		return models[i], nil, nil
	}
	models, err = l.All()
	if err != nil {
		return nil, nil, err
	}
	e := problem.Unknown("model", name, namesOf(models))
	return nil, nil, e.WithHint("%s (`meterhost models` lists them)", e.Hint)
}

func namesOf(models []*meter.Model) (names []string) {
	for _, m := range models {
		names = append(names, m.Name)
	}
	return names
}

// All returns the built-in models, sorted by name.
func (l *Library) All() ([]*meter.Model, error) {
	models, err := l.builtIn(func(string) bool { return true })
	slices.SortFunc(models, func(a, b *meter.Model) int { return strings.Compare(a.Name, b.Name) })
	return models, err
}

// builtIn returns the models of the files that are wanted, by their names without .js.
func (l *Library) builtIn(wanted func(stem string) bool) ([]*meter.Model, error) {
	var models []*meter.Model
	paths, _ := fs.Glob(scripts.Drivers, "drivers/*.js") // the pattern is well formed
	for _, p := range paths {
		if !wanted(strings.TrimSuffix(path.Base(p), ".js")) {
			continue
		}
		more, err := l.modelsIn(p)
		if err != nil {
			return nil, err
		}
		models = append(models, more...)
	}
	return models, nil
}

func (l *Library) modelsIn(file string) ([]*meter.Model, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if models := l.files[file]; models != nil {
		return models, nil
	}
	source, _ := scripts.Drivers.ReadFile(file) // Glob has found it
	models, err := loadBuiltIn(path.Base(file), string(source))
	if err != nil {
		return nil, err
	}
	if l.files == nil {
		l.files = map[string][]*meter.Model{}
	}
	l.files[file] = models
	return models, nil
}

// Source returns a built-in driver's text, in a form that loads as a user's file.
func (l *Library) Source(name string) (string, error) {
	if IsPath(name) {
		return "", problem.Invalidf("%s is a source already", name).WithHint("name a built-in model")
	}
	m, _, err := l.Load(name)
	if err != nil {
		return "", err
	}
	source := m.Code.(*builtInCode).source
	return fmt.Sprintf("%s\n// Which of this file's drivers a site gets.\ndriver.use(%q);\n", source, name), nil
}

func (l *Library) loadFile(path string) (*meter.Model, []string, error) {
	switch strings.ToLower(filepath.Ext(path)) {
	case ".csv", ".tsv", ".txt":
		m, err := loadCSV(path)
		return m, []string{path}, err
	}
	f := newProcessFile(path, l.Memory)
	m, err := loadScript(f)
	return m, f.bundle.Files, err
}

// loadScript loads a user's JavaScript or TypeScript.
func loadScript(f *processFile) (*meter.Model, error) {
	path := f.bundle.Path
	source, defined, err := f.load()
	if err != nil {
		return nil, err
	}
	models, err := defined.models(path, source, func(o outline) meter.Code { return &processCode{o, f} })
	if err != nil {
		return nil, err
	}
	m, err := choose(path, models, defined.Use)
	if err != nil {
		return nil, err
	}
	return m, checkUserTables(m)
}

// choose returns a file's only driver, or the one named in driver.use.
func choose(path string, models []*meter.Model, use string) (*meter.Model, error) {
	i := slices.Index(namesOf(models), use)
	switch {
	case len(models) == 0:
		return nil, problem.Invalidf("%s defines no driver", path).
			WithHint("call driver({...}); `meterhost models NAME --source` gives one to start from")
	case use == "" && len(models) > 1:
		return nil, problem.Invalidf("%s defines %d drivers", path, len(models)).
			WithHint("choose one with driver.use(%q)", models[0].Name)
	case use != "" && i < 0:
		return nil, fmt.Errorf("%s: %w", path, problem.Unknown("driver", use, namesOf(models)))
	}
	return models[max(i, 0)], nil
}
