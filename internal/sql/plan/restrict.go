package plan

// Restrict takes from a plan the clues that a strategy does without.
func (p *Plan) Restrict(strategy Strategy) {
	for i, read := range p.Reads {
		switch strategy {
		case NoClues:
			p.Reads[i], p.Exact = read.WithoutClues(), false
		case ParameterClues:
			p.Reads[i], p.Exact = read.WithoutLookups(), p.Exact && read.Watch.Pinned
		case Opportunistic, DatabaseClues:
		}
	}
}
