package jobrun

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
)

var errNotAProgram = errors.New("the first word after -- is not a program, and is not shown since it may hold a secret; " +
	"to set a variable use `-- env NAME=VALUE COMMAND`, and for a whole command line use `-- sh -c 'LINE'`")

// plainPath matches a word that is no assignment, command line, flag or URL. It is compiled
// on use, since its Unicode classes would slow the start of every command.
const plainPath = `^[\pL\pN_./\\~][\pL\pM\pN_./\\~+-]*$`

// checkProgram refuses a first word that is not safe to record. An odd one passes
// only if a file has that name, as "/opt/My App/run" may.
func checkProgram(word string) error {
	if regexp.MustCompile(plainPath).MatchString(word) {
		return nil
	}
	_, err := exec.LookPath(word)
	if err != nil && filepath.Base(word) != word {
		_, err = os.Stat(word) // starting it will say why it cannot be run
	}
	if err != nil && !errors.Is(err, exec.ErrDot) {
		return errNotAProgram
	}
	return nil
}
