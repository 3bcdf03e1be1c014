package csvfile

import (
	"os"
	"path/filepath"
	"strings"

	"meterhost/store/disk"
	"meterhost/store/problem"
)

// Below joins a script's path to the export folder. It refuses one that is absolute,
// or that leaves the folder, by climbing or through a link. The folder itself may be
// a link.
func Below(folder, path string) (string, error) {
	local := filepath.FromSlash(strings.ReplaceAll(path, `\`, "/"))
	if !namesLocalFile(local) {
		return "", problem.Invalidf("%.100q does not name a file below the export folder", path).
			WithHint("use a relative path such as bills/2026-10.csv, and --export-dir to move the folder")
	}
	if err := disk.CheckLength(path); err != nil {
		return "", err
	}
	joined := filepath.Join(folder, local)
	inside := disk.Resolve(filepath.Clean(folder))
	// The file's own folder counts too: a link there that leads nowhere is replaced.
	for _, part := range []string{joined, filepath.Dir(joined)} {
		target := disk.Resolve(part)
		if rest, err := filepath.Rel(inside, target); err != nil || !filepath.IsLocal(rest) {
			return "", problem.Invalidf("%.100q leads through a link out of the export folder, to %s", path, target).
				WithHint("remove the link, or name that place with --export-dir")
		}
	}
	return joined, nil
}

// namesLocalFile goes by the text alone, and follows no link.
func namesLocalFile(path string) bool {
	if !filepath.IsLocal(path) || strings.ContainsRune(path, 0) {
		return false
	}
	isFolder := filepath.Clean(path) == "." || os.IsPathSeparator(path[len(path)-1])
	return !isFolder
}
