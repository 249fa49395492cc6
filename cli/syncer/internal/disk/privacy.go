package disk

// Privacy says who, besides its owner, is kept from reading something. A higher value keeps out more.
type Privacy uint8

// The levels of privacy.
const (
	Public Privacy = iota
	GroupOnly
	OwnerOnly
)

// Privacy is Public for a symlink, whose mode means nothing.
func (s Stat) Privacy() Privacy {
	switch {
	case s.IsLink() || s.Mode&0o004 != 0:
		return Public
	case s.Mode&0o040 != 0:
		return GroupOnly
	default:
		return OwnerOnly
	}
}

// Restrict returns mode without the rights of those whom p keeps out.
func (p Privacy) Restrict(mode uint32) uint32 { return mode &^ [...]uint32{0, 0o007, 0o077}[p] }
