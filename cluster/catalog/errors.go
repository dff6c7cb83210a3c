package catalog

import (
	"errors"
	"fmt"
	"strings"
)

// InvalidError refuses a name or a setting that can never be right.
type InvalidError struct {
	Field   string `json:"field"`
	Message string `json:"message"`
}

func (e *InvalidError) Error() string { return e.Message }

func invalid(field, format string, args ...any) error {
	return &InvalidError{Field: field, Message: fmt.Sprintf(format, args...)}
}

// NotFoundError refuses a router whose dest is missing and may not be created.
type NotFoundError struct {
	Topic string `json:"topic"`
}

func (e *NotFoundError) Error() string {
	return fmt.Sprintf("topic %q does not exist; create it, or set create_dest to true", e.Topic)
}

// The reasons that an IncompatibleError gives.
const (
	ReasonFixedField = "fixed_field"
	ReasonFanIn      = "router_dest_fan_in"
	ReasonMirrored   = "topic_mirrored"
)

// IncompatibleError refuses a change that an existing topic cannot take.
type IncompatibleError struct {
	Topic   string `json:"topic"`
	Reason  string `json:"reason"`
	Message string `json:"message"` // names no topic but Topic, and no router
}

func (e *IncompatibleError) Error() string { return e.Message }

// CycleError refuses a router that would close a cycle.
type CycleError struct {
	// Path leads from the refused router's source back to it.
	Path []string `json:"path"`
	// Nodes is set for a mirror router, whose Path names nodes and not topics.
	Nodes bool `json:"nodes,omitempty"`
}

func (e *CycleError) Error() string {
	return fmt.Sprintf("the router would close the cycle %s; set allow_cycle to true if that is meant", strings.Join(e.Path, " -> "))
}

// LimitError refuses a topic or a router beyond a cap.
type LimitError struct {
	Limit string `json:"limit"` // "max_topics" or "max_routers"
	Max   int    `json:"max"`
}

func (e *LimitError) Error() string {
	return fmt.Sprintf("the limit of %d %s is reached; delete some, or raise --%s",
		e.Max, strings.TrimPrefix(e.Limit, "max_"), strings.ReplaceAll(e.Limit, "_", "-"))
}

// refusal holds one of the errors above in a form that a snapshot can keep.
type refusal struct {
	Invalid      *InvalidError      `json:"invalid,omitempty"`
	NotFound     *NotFoundError     `json:"not_found,omitempty"`
	Incompatible *IncompatibleError `json:"incompatible,omitempty"`
	Cycle        *CycleError        `json:"cycle,omitempty"`
	Limit        *LimitError        `json:"limit,omitempty"`
}

func refusalOf(err error) *refusal {
	if err == nil {
		return nil
	}
	r := new(refusal)
	typed := errors.As(err, &r.Invalid) || errors.As(err, &r.NotFound) ||
		errors.As(err, &r.Incompatible) || errors.As(err, &r.Cycle) || errors.As(err, &r.Limit)
	if !typed {
		r.Invalid = &InvalidError{Message: err.Error()}
	}
	return r
}

func (r *refusal) err() error {
	switch {
	case r == nil:
		return nil
	case r.NotFound != nil:
		return r.NotFound
	case r.Incompatible != nil:
		return r.Incompatible
	case r.Cycle != nil:
		return r.Cycle
	case r.Limit != nil:
		return r.Limit
	default:
		return r.Invalid
	}
}
