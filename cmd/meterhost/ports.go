package main

import (
	"github.com/spf13/cobra"

	"meterhost/engine/transport"
)

type portsCommand struct {
	*app
	asJSON bool
}

func (a *app) ports() *cobra.Command {
	c := &portsCommand{app: a}
	cmd := &cobra.Command{
		Use:     "ports",
		Short:   "List serial ports by a name that survives a reboot",
		Example: "  meterhost ports",
		Args:    arguments(0, 0),
		RunE:    c.execute,
	}
	cmd.Flags().BoolVar(&c.asJSON, "json", false, "print JSON")
	return cmd
}

func (c *portsCommand) execute(*cobra.Command, []string) error {
	ports, err := transport.Ports()
	if err != nil {
		return err
	}
	if c.asJSON {
		return c.json(ports)
	}
	if len(ports) == 0 {
		c.notef("no serial port found; is the adapter plugged in?")
		return nil
	}
	var rows [][]string
	for _, p := range ports {
		rows = append(rows, cells("rtu://"+p.Name, p.Device))
	}
	c.table([]string{"bus", "device"}, rows)
	return nil
}
