package jobrun

import "os"

// closeCopy does nothing, since Windows reports no write error when a handle is closed.
func closeCopy(*os.File) error { return nil }
