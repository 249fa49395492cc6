package main

import (
	"context"
	"fmt"
	"os/exec"

	"tidemark/cli/internal/service"
	"tidemark/cli/internal/synced"
	"tidemark/internal/human"
)

type serviceStatus struct {
	// OK says that neither the service nor any folder has a problem.
	OK        bool   `json:"ok"`
	Manager   string `json:"manager"`
	File      string `json:"file"`
	Installed bool   `json:"installed"`
	Enabled   bool   `json:"enabled"`
	// Running says that some process watches all folders, whoever started it.
	Running  bool           `json:"running"`
	Log      string         `json:"log"`
	Problems []string       `json:"problems"`
	Folders  []folderRecord `json:"folders"`
}

func runServiceStatus(ctx context.Context, e *env, s service.Service) error {
	stateDir, err := e.stateDir()
	if err != nil {
		return err
	}
	folders, err := synced.List(ctx, stateDir)
	if err != nil {
		return err
	}
	command, err := s.Command()
	if err != nil {
		return err
	}
	status := serviceStatus{
		Manager: s.Manager, File: s.File(), Installed: command != nil, Running: synced.ServiceRuns(stateDir), Log: s.Log,
		Problems: []string{}, Folders: []folderRecord{},
	}
	if status.Installed {
		status.askManager(ctx, s)
		if err := checkServiceCommand(command); err != nil {
			status.Problems = append(status.Problems, err.Error())
		}
	} else {
		status.Problems = append(status.Problems, "the service is not installed; `tidemark service install` does that")
	}
	status.OK = len(status.Problems) == 0
	for _, f := range folders {
		record := recordOf(f)
		if f.Err != nil {
			record.LastProblem = f.Err.Error()
		}
		status.Folders, status.OK = append(status.Folders, record), status.OK && record.LastProblem == ""
	}
	if err := e.printServiceStatus(status); err != nil || status.OK {
		return err
	}
	return exitStatus(exitFailed)
}

func (status *serviceStatus) askManager(ctx context.Context, s service.Service) {
	enabled, active, err := s.State(ctx)
	status.Enabled = enabled
	var problem string
	switch {
	case err != nil:
		problem = err.Error()
	case !enabled:
		problem = "the service does not start at login; run `tidemark service install` again"
	case !active:
		problem = "the service is not running; its log says why, and `tidemark service install` starts it"
	case !status.Running:
		problem = "the service is not watching these folders: it is only starting, or was installed with another TIDEMARK_HOME"
	default:
		return
	}
	status.Problems = append(status.Problems, problem)
}

// checkServiceCommand returns what would keep the service from starting, or has it run another tidemark than this one.
func checkServiceCommand(command []string) error {
	if _, err := exec.LookPath(command[0]); err != nil {
		return fmt.Errorf("the service's program, %s, is gone; run `tidemark service install` again", command[0])
	}
	if program, err := service.Program(); err == nil && !service.SameFile(program, command[0]) {
		return fmt.Errorf("the service runs %s, and this is %s; `tidemark service install` makes it run this one", command[0], program)
	}
	path := environmentFileOf(command)
	if path == "" {
		return nil
	}
	variables, err := service.LoadEnvironment(path)
	if err != nil {
		return err
	}
	if err := checkServiceSettings(variables.Lookup); err != nil {
		return fmt.Errorf("the service cannot use its settings, and will not start with them: %w", err)
	}
	return nil
}

func (e *env) printServiceStatus(status serviceStatus) error {
	if e.asJSON {
		return e.printJSON(status)
	}
	if status.Installed {
		e.printf("installed: %s", human.Escape(status.File))
		e.printf("log: %s", human.Escape(status.Log))
	}
	if status.Running {
		e.printf("running: it watches %s", human.Count(len(status.Folders), "folder"))
	}
	for _, problem := range status.Problems {
		e.printf("problem: %s", human.EscapeLines(problem))
	}
	for _, record := range status.Folders {
		e.heading(record.Dir).printRecord(record, "")
	}
	return nil
}
