package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

// procFile returns a file of /proc/PID, or "" if the process is gone.
func procFile(pid int, name string) string {
	text, _ := os.ReadFile(fmt.Sprintf("/proc/%d/%s", pid, name))
	return string(text)
}

// threadFiles returns a file of each of a process's threads.
func threadFiles(pid int, name string) []string {
	paths, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/%s", pid, name))
	var texts []string
	for _, path := range paths {
		if text, err := os.ReadFile(path); err == nil { // the thread may have ended
			texts = append(texts, string(text))
		}
	}
	return texts
}

func children(pid int) []int {
	var pids []int
	for field := range strings.FieldsSeq(strings.Join(threadFiles(pid, "children"), " ")) {
		child, _ := strconv.Atoi(field) // the kernel writes only numbers there
		pids = append(pids, child)
	}
	return pids
}

// ended counts a zombie too, since nothing may be there to wait for an orphan.
func ended(pid int) bool {
	stat := procFile(pid, "stat")
	return stat == "" || strings.Contains(stat, ") Z ")
}

func stopped(pid int) bool { return strings.Contains(procFile(pid, "stat"), ") T ") }
