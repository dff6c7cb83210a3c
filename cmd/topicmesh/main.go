// Command topicmesh is the topicmesh server and its command line. Run
// "topicmesh help" for the commands.
package main

import (
	"os"

	"github.com/topicmesh/topicmesh/cmd/topicmesh/internal/cli"
)

func main() { os.Exit(cli.Run(os.Args[1:])) }
