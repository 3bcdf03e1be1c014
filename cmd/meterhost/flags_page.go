package main

import (
	"os"
	"strings"

	"github.com/spf13/cobra"

	"meterhost/bindings/js"
	"meterhost/engine/web"
	"meterhost/store/problem"
)

// pageFlags are the flags of the status page.
type pageFlags struct {
	web.Options
	tokenFile string
}

func (p *pageFlags) addFlags(cmd *cobra.Command) {
	f := cmd.Flags()
	f.StringVar(&p.Address, "listen", "", "serve the status page at this `address`; a bare port means loopback")
	f.StringVar(&p.tokenFile, "token-file", "", "a `file` with the token that the page asks for; also METERHOST_TOKEN")
	f.StringVar(&p.CertFile, "tls-cert", "", "the page's certificate, as a PEM `file`")
	f.StringVar(&p.KeyFile, "tls-key", "", "its key, as a PEM `file`")
	f.StringSliceVar(&p.AllowHosts, "allow-host", nil, "another host `name` by which the page may be asked for")
}

func (p *pageFlags) wanted() bool { return p.Address != "" }

// prepare reads the token and checks the flags, so that a mistake shows before the host starts.
func (p *pageFlags) prepare() error {
	if !p.wanted() {
		if p.tokenFile != "" || p.CertFile != "" || p.KeyFile != "" || p.AllowHosts != nil {
			return problem.Invalidf("the status page's flags need --listen")
		}
		return nil
	}
	token, err := p.readToken()
	if err != nil {
		return err
	}
	p.Token = token
	return p.Check()
}

func (p *pageFlags) readToken() (string, error) {
	if p.tokenFile == "" {
		return os.Getenv("METERHOST_TOKEN"), nil
	}
	text, err := js.ReadText(p.tokenFile)
	if err != nil {
		return "", err
	}
	token := strings.TrimSpace(text)
	if token == "" {
		return "", problem.Invalidf("%s is empty", p.tokenFile)
	}
	return token, nil
}
