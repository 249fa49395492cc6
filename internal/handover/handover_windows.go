package handover

import "os"

// File does nothing: on Windows a file inherits its folder's access list.
func File(*os.File) {}

// Dir does nothing, like [File].
func Dir(string) {}
