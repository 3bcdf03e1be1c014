package js

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"
)

func save(t *testing.T, path, text string) {
	t.Helper()
	if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, []byte(text), 0o644)); err != nil {
		t.Fatal(err)
	}
}

func TestTheFileThatWouldMendAnImportIsListed(t *testing.T) {
	for _, c := range []struct{ imported, mend string }{
		{"./prices.js", "site/prices.js"},
		{"./prices", "site/prices.js"},
		{"./prices", "site/prices.ts"},
		{"./prices", "site/prices.json"},
		{"./prices.js", "site/prices.ts"},
		{"./prices.mjs", "site/prices.mts"},
		{"./lib/deep/prices.js", "site/lib/deep/prices.js"},
		{"./lib", "site/lib/index.js"},
		{"../shared/prices.js", "shared/prices.js"},
		{"./inner/first.js", "site/inner/second.js"},
		{"prices", "node_modules/prices/index.js"},
	} {
		dir, _ := filepath.EvalSymlinks(t.TempDir())
		script := filepath.Join(dir, "site/site.js")
		save(t, script, `import "`+c.imported+`";`)
		save(t, filepath.Join(dir, "site/inner/first.js"), `import "./second";`)
		bundle, err := Build(script, Async)
		if err == nil || !slices.Contains(bundle.Files, filepath.Join(dir, c.mend)) {
			t.Errorf("%v: %v, %v", c, err, bundle.Files)
		}
		save(t, filepath.Join(dir, c.mend), "1")
		if _, err := Build(script, Async); err != nil {
			t.Errorf("%v: %v", c, err)
		}
	}
}
