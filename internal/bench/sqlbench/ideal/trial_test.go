package ideal

import "testing"

func TestFewerReadsThanTheIdealAreAMiscount(t *testing.T) {
	for c, possible := range map[counts]bool{
		{}:                                  false,
		{databaseReads: 9, idealReads: 10}:  false,
		{databaseReads: 10, idealReads: 10}: true,
	} {
		if err := c.check(); (err == nil) != possible {
			t.Errorf("%+v: %v", c, err)
		}
	}
}
