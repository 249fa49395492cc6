package catalog

// The routes with which `tidemark doctor --deep` removes what it has made. Only
// the cleanup function may delete objects.
var (
	DoctorRows    = Route{ID: "doctor-rows", Method: "POST", Path: "/v1/doctor/remove-rows", Function: FnAdmin, Access: Owner, Summary: "Remove the history, plan and run of a deep check"}
	DoctorObjects = Route{ID: "doctor-objects", Method: "POST", Path: "/v1/doctor/remove-objects", Function: FnCleanup, Access: Owner, Summary: "Remove the drive and canvas of a deep check, with their objects"}
)

func doctorRoutes() []Route { return []Route{DoctorRows, DoctorObjects} }
