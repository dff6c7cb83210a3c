package harness

import (
	"errors"
	"syscall"
)

const maxrssUnit = 1

func dieWithParent() *syscall.SysProcAttr { return nil }

func inNewNetwork() *syscall.SysProcAttr { return nil }

func withinNetwork(int, func() error) error { return errors.ErrUnsupported }
