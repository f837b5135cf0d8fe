package doctor

import "rbhorst/agent/internal/access"

func (e *exam) checkWeb() {
	for _, address := range e.config.Web.Listen {
		e.checkPort("web", address, "'option listen'")
	}
	if e.config.Web.Listen != nil && e.config.File != "" && !access.NewGate(e.config.StateDir).HasPassword() {
		e.note(Warning, "web", access.ErrNoPassword.Error())
	}
	if e.status != nil && e.status.Web.Warning != "" {
		e.note(Warning, "web", e.status.Web.Warning)
	}
}

func (e *exam) checkHTTPS() {
	hosts, devices := e.config.HTTPS.Hosts, e.config.HTTPS.Devices()
	switch {
	case hosts != nil && len(devices) == 0:
		e.note(Warning, "https", "no device is enrolled, so HTTPS passes untouched: run 'rbhorst https enrol DEVICE'")
	case hosts == nil && len(devices) > 0:
		e.note(Warning, "https", "no host is listed, so HTTPS passes untouched: run 'rbhorst https add HOST'")
	}
	if e.status == nil {
		return
	}
	for _, problem := range e.status.HTTPS.Problems {
		e.note(Problem, "https", problem)
	}
	for _, device := range e.status.HTTPS.Refusing {
		e.note(Warning, "https", device+" has refused the certificate, and is passed through: install it there, and reload")
	}
}
