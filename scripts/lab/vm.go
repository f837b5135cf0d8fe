package lab

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"strings"
	"time"
)

const (
	// VMAddr is where a home's other machines find a VM.
	VMAddr = "192.168.9.2"

	vmPatience = 5 * time.Minute
	vmModules  = "virtio_ring virtio virtio_pci_legacy_dev virtio_pci_modern_dev virtio_pci virtio_blk failover net_failover virtio_net " +
		"nls_cp437 nls_ascii nls_utf8 fat vfat exfat crc16 crc32c_generic mbcache jbd2 ext4"
	vmInit = `ip link set eth0 up
ip addr add ` + VMAddr + `/24 dev eth0
ip route add default via 192.168.9.1
stty -echo
echo "@@ 0"
while read -r line; do sh -c "$line" </dev/null; echo "@@ $?"; done
`
)

// A VM is an emulated machine behind a home's router. It has a real kernel and
// real disks, so it can lose power as a router does.
type VM struct {
	router *Node
	args   []string

	process *exec.Cmd
	input   io.Writer
	output  *bufio.Scanner
}

// NewVM prepares a machine in dir, with an amd64 binary as /bin/rbhorst and the
// disk images as /dev/vda and on. kernel is an unpacked Debian kernel package.
func NewVM(router *Node, dir, kernel, binary string, disks ...string) (*VM, error) {
	boot, err := image{
		init: vmInit, modules: vmModules, files: map[string]string{"bin/rbhorst": binary, "etc/hosts": "/etc/hosts"},
	}.build(dir, kernel)
	if err != nil {
		return nil, err
	}
	vm := &VM{router: router, args: append(boot, "-m", "512",
		"-netdev", "tap,id=n,ifname=vm,script=no,downscript=no", "-device", "virtio-net-pci,netdev=n,romfile=")}
	for _, disk := range disks {
		vm.args = append(vm.args, "-drive", "if=virtio,format=raw,cache=unsafe,file="+disk)
	}
	return vm, router.IP("tuntap add vm mode tap\nlink set vm up\naddr add 192.168.9.1/24 dev vm")
}

// Boot returns when the machine takes commands.
func (vm *VM) Boot() error {
	process := exec.CommandContext(context.Background(), "qemu-system-x86_64", vm.args...)
	input, inErr := process.StdinPipe()
	output, outErr := process.StdoutPipe()
	process.Stderr = process.Stdout
	if err := errors.Join(inErr, outErr, vm.router.Start(process)); err != nil {
		return err
	}
	vm.process, vm.input, vm.output = process, input, bufio.NewScanner(output)
	_, err := vm.await()
	return err
}

// Run runs one line of shell, and returns what it printed.
func (vm *VM) Run(line string) (string, error) {
	if _, err := fmt.Fprintln(vm.input, line); err != nil {
		return "", err
	}
	return vm.await()
}

func (vm *VM) await() (printed string, err error) {
	process := vm.process.Process
	defer time.AfterFunc(vmPatience, func() { _ = process.Kill() }).Stop()
	for vm.output.Scan() {
		text, status, ended := strings.Cut(vm.output.Text(), "@@ ")
		printed += text + "\n"
		if ended && strings.TrimSpace(status) == "0" {
			return printed, nil
		} else if ended {
			return printed, fmt.Errorf("exit status %s: %s", status, printed)
		}
	}
	return printed, fmt.Errorf("the machine stopped: %s", printed)
}

// CutPower stops the machine at once. What its kernel has not written is lost.
func (vm *VM) CutPower() {
	if vm.process != nil {
		_ = vm.process.Process.Kill()
		_ = vm.process.Wait()
		vm.process = nil
	}
}
