package api

// Status is what a server says of itself and of the caller's token.
type Status struct {
	Principal
	Version       string `json:"version"`
	SchemaVersion int64  `json:"schema_version"`
	// PendingMigrations is zero when the database is as this server expects.
	PendingMigrations int `json:"pending_migrations"`
	// StoreError is empty when the object store answers.
	StoreError string `json:"store_error,omitempty"`
	// OwnersError says to an admin why a new owner could not be given a database.
	OwnersError string `json:"owners_error,omitempty"`
}
