package disk

import (
	"io/fs"
	"os"
)

// Adopt does nothing: on Windows a new file inherits the rights of its folder.
func Adopt(*os.File, string, fs.FileInfo) {}

func adoptFolder(string, fs.FileInfo) {}

func keepOwner(*os.File, fs.FileInfo) {}
