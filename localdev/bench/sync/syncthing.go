package main

import (
	"context"
	"errors"
	"fmt"
	"html"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"tidemark/internal/testkit/servers"
)

// syncthingConfig turns off everything that would reach beyond loopback. One second is the least
// delay that Syncthing's watcher takes. It runs at normal priority, as Tidemark does.
const syncthingConfig = `<configuration version="36">
  <folder id="bench" path="%[1]s" type="sendreceive" rescanIntervalS="3600" fsWatcherEnabled="true" fsWatcherDelayS="1">
    <device id="%[2]s"/>
    <device id="%[4]s"/>
  </folder>
  <device id="%[2]s"><address>tcp://%[3]s</address></device>
  <device id="%[4]s"><address>tcp://%[5]s</address></device>
  <gui enabled="false"><address>127.0.0.1:0</address></gui>
  <options>
    <listenAddress>tcp://%[3]s</listenAddress>
    <globalAnnounceEnabled>false</globalAnnounceEnabled>
    <localAnnounceEnabled>false</localAnnounceEnabled>
    <announceLANAddresses>false</announceLANAddresses>
    <relaysEnabled>false</relaysEnabled>
    <natEnabled>false</natEnabled>
    <stunKeepaliveStartS>0</stunKeepaliveStartS>
    <urAccepted>-1</urAccepted>
    <crashReportingEnabled>false</crashReportingEnabled>
    <autoUpgradeIntervalH>0</autoUpgradeIntervalH>
    <startBrowser>false</startBrowser>
    <reconnectionIntervalS>5</reconnectionIntervalS>
    <setLowPriority>false</setLowPriority>
  </options>
</configuration>
`

// setUpSyncthing makes folders a and b two devices that know only each other.
func setUpSyncthing(ctx context.Context, t *trial) (watchFunc, error) {
	dirs := [2]string{t.path("a"), t.path("b")}
	var ids, addrs [2]string
	for i, dir := range dirs {
		// Neither of these commands opens a socket.
		if _, err := t.Run(ctx, nil, "syncthing", "generate", "--home", dir+".state", "--no-default-folder", "--skip-port-probing"); err != nil {
			return nil, err
		}
		shown, err := t.Run(ctx, nil, "syncthing", "serve", "--home", dir+".state", "--device-id")
		if err != nil {
			return nil, err
		}
		ids[i] = strings.TrimSpace(shown.Output)
		if addrs[i], err = servers.FreeAddr(); err != nil {
			return nil, err
		}
	}
	for i, dir := range dirs {
		config := fmt.Appendf(nil, syncthingConfig, html.EscapeString(dir), ids[i], addrs[i], ids[1-i], addrs[1-i])
		err := errors.Join(
			os.WriteFile(filepath.Join(dir+".state", "config.xml"), config, 0o600),
			os.MkdirAll(dir, 0o755), os.WriteFile(filepath.Join(dir, ".stignore"), []byte(logName+"\n"), 0o644))
		if err != nil {
			return nil, err
		}
	}
	return func(ctx context.Context, dir string) (*exec.Cmd, error) {
		// Without STMONITORED, the process would only supervise a child that does the work.
		return t.Command(ctx, []string{"STMONITORED=yes"}, "syncthing", "serve", "--home", dir+".state", "--no-browser", "--no-restart", "--no-upgrade")
	}, nil
}
