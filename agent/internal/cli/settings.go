package cli

import (
	"context"
	"errors"
	"fmt"

	"rbhorst/agent/internal/api"
	"rbhorst/agent/internal/config"
)

// settings are the configuration, and the agent that follows it.
type settings struct {
	*config.Config
	agent api.Client
}

func (a *app) settings() (*settings, error) {
	c, err := config.Load(a.configFile, config.CurrentUser())
	if err != nil {
		return nil, err
	}
	return &settings{c, api.Client{Socket: c.Socket}}, nil
}

// edit changes the file and has a running agent follow it. If the agent refuses, the
// file is put back.
func (s *settings) edit(ctx context.Context, edit func(before []byte) ([]byte, error)) error {
	edited, undo, err := s.Edit(config.CurrentUser(), edit)
	if err != nil {
		return err
	}
	if err := s.agent.Reload(ctx); err != nil && !errors.Is(err, api.ErrNotRunning) {
		if undoErr := undo(); undoErr != nil {
			return errors.Join(err, undoErr)
		}
		_ = s.agent.Reload(ctx) // so that its status no longer shows the refusal
		return fmt.Errorf("%w\nNothing has changed: run this command again once that is put right", err)
	}
	s.Config = edited
	return nil
}
