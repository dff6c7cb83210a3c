package harness

import "syscall"

const maxrssUnit = 1

func dieWithParent() *syscall.SysProcAttr { return nil }
