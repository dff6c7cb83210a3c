package harness

import "syscall"

const maxrssUnit = 1024

// dieWithParent covers the test binary that times out and runs no cleanup.
func dieWithParent() *syscall.SysProcAttr { return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL} }
