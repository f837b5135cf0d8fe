package config

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
)

// Editable returns nil if c has a file, or else how to make one.
func (c *Config) Editable() error {
	if c.File != "" {
		return nil
	}
	return errors.New("there is no configuration file to keep this in: write " + DefaultFile +
		", or any file and name it with --config here and for 'run'. To go on as now, it needs\n" +
		"  config cache\n  \toption dir '" + c.Cache.Dir + "'\n  config proxy\n  \toption listen '" + c.Proxy.Listen[0] +
		"'\n  config web\n  \toption listen '" + c.Web.Listen[0] + "'")
}

// Edit changes c's file, which only its owner may read from then on: it is about to
// hold a secret. It returns what the file then says, and a way back.
func (c *Config) Edit(user User, edit func(before []byte) ([]byte, error)) (edited *Config, undo func() error, err error) {
	if err := c.Editable(); err != nil {
		return nil, nil, err
	}
	before, err := readFile(c.File)
	if err != nil {
		return nil, nil, err
	}
	after, err := edit(before)
	if err == nil && len(after) > maxFile {
		err = errors.New("it would be over 1 MiB")
	}
	if err == nil {
		edited, err = Parse(c.File, after, user)
	}
	if err != nil {
		return nil, nil, fmt.Errorf("%s is unchanged: %w", c.File, err)
	}
	if err := replace(c.File, after); err != nil {
		return nil, nil, fmt.Errorf("%s is unchanged (%w): run this as the file's owner, and check that its disk is not full", c.File, err)
	}
	return edited, func() error { return replace(c.File, before) }, nil
}

// replace leaves the old content or the new, whenever the power is cut.
func replace(name string, content []byte) error {
	name, err := filepath.EvalSymlinks(name)
	if err != nil {
		return err
	}
	old, err := os.Stat(name)
	if err != nil {
		return err
	}
	f, err := os.CreateTemp(filepath.Dir(name), ".rbhorst") // uci passes over names with a dot
	if err != nil {
		return err
	}
	_, err = f.Write(content)
	if owner, ok := old.Sys().(*syscall.Stat_t); ok && int(owner.Uid) != os.Geteuid() {
		err = errors.Join(err, f.Chown(int(owner.Uid), int(owner.Gid)))
	}
	if err = errors.Join(err, f.Sync(), f.Close()); err == nil {
		err = os.Rename(f.Name(), name)
	}
	if err != nil {
		return errors.Join(err, os.Remove(f.Name()))
	}
	return nil
}
