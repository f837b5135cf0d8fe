// Package e2e holds the tests that run the real binary in the lab.
//
// A test whose tool or device is missing is skipped, unless CI is set: then it
// fails. With -short, the tests at scale use a tenth of their size.
package e2e
