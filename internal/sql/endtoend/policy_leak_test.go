package endtoend

import (
	"fmt"
	"slices"
	"testing"
)

const staffSchema = `CREATE TABLE teams (id int PRIMARY KEY, floor int, name text);
	CREATE TABLE staff (id int PRIMARY KEY, office int, salary int, team int, note text); CREATE INDEX ON staff (team)`

const staffRows = `TRUNCATE teams, staff; INSERT INTO teams VALUES (1, 1, 'a'), (2, 2, 'b'), (3, 3, 'c');
	INSERT INTO staff VALUES (1, 1, 100, 1, ''), (2, 1, 200, 1, ''), (3, 2, 200, 2, ''), (4, 3, 900, 2, '')`

// Two runs that differ only in a hidden column must show the edge the same tags.
func TestAHiddenColumnLeavesNoTraceInTags(t *testing.T) {
	d := newDatabase(t, sharedServer(t), staffSchema)
	for _, identity := range []string{"DEFAULT", "FULL"} {
		t.Run(identity, func(t *testing.T) {
			d.direct.do(staffRows + "; ALTER TABLE staff REPLICA IDENTITY " + identity + "; ALTER TABLE teams REPLICA IDENTITY " + identity)
			p := d.under(t, "staff.salary nothing\nstaff.team nothing")
			for _, c := range []struct{ query, one, other string }{
				{"SELECT id, note FROM staff WHERE salary = %s", "200", "900"},
				{"SELECT office FROM staff WHERE office > 0 AND salary = %s ORDER BY office LIMIT 1", "200", "900"},
				{"SELECT id FROM staff WHERE salary >= %s", "1", "777"},
				{"SELECT id FROM staff WHERE office = 1 AND salary IN (%s)", "100, 100", "200, 300"},
				{"SELECT s.id, t.name FROM staff s JOIN teams t ON t.id = s.team WHERE s.team = %s", "1", "3"},
			} {
				if one, other := p.queryTags(fmt.Sprintf(c.query, c.one)), p.queryTags(fmt.Sprintf(c.query, c.other)); !slices.Equal(one, other) {
					t.Errorf("the parameter shows in %s: %d and %d tags", c.query, len(one), len(other))
				}
			}
			// A comment makes another key for the same template.
			for i, query := range []string{
				"SELECT id, salary FROM staff WHERE id = 1", "SELECT id, salary FROM staff WHERE office = 1",
				"SELECT id FROM staff WHERE office = 1 ORDER BY salary DESC LIMIT 1", "SELECT sum(salary) FROM staff WHERE office = 1",
				"SELECT s.id, t.id, t.name FROM staff s JOIN teams t ON t.id = s.team WHERE s.office = 1",
				"SELECT s.id FROM staff s JOIN teams t ON t.id = s.team WHERE t.floor = 1",
				"SELECT id FROM staff WHERE office = 1 AND salary + 0 > 150",
			} {
				p.client.do("UPDATE staff SET salary = 100, team = 1 WHERE id = 1")
				one := p.queryTags(query)
				p.client.do("UPDATE staff SET salary = 555, team = 3 WHERE id = 1")
				if other := p.queryTags(fmt.Sprint(query, " -- ", i)); !slices.Equal(one, other) {
					t.Errorf("a row's value shows in %s: %d and %d tags", query, len(one), len(other))
				}
			}
			for _, write := range []string{
				"INSERT INTO staff VALUES (9, 1, 50, 1, '')", "UPDATE staff SET note = 'x' WHERE id = 1", "UPDATE staff SET office = 2 WHERE id = 1",
				"UPDATE staff SET salary = 300, team = 2 WHERE id = 1", "DELETE FROM staff WHERE id = 1", "UPDATE teams SET name = 'x', floor = 7 WHERE id = 1",
			} {
				run := func(salary, team int) (tags any) {
					p.client.do(fmt.Sprintf(`DELETE FROM staff; UPDATE teams SET name = 'a', floor = id;
						INSERT INTO staff VALUES (1, 1, %d, %d, ''), (2, 3, 200, %[2]d, '')`, salary, team))
					return fmt.Sprint(p.updateTags(write))
				}
				if one, other := run(100, 1), run(555, 3); one != other || one == "[]" {
					t.Errorf("a row's value shows in the feed after %s", write)
				}
			}
		})
	}
}

func TestCoarseLevelsShowOnlyTheirClasses(t *testing.T) {
	d := newDatabase(t, sharedServer(t), staffSchema+"; INSERT INTO staff SELECT n, n, n, n FROM generate_series(0, 29) n")
	p := d.under(t, "staff.office placeholders 3\nstaff.salary buckets 10\nteams.id bloom 2")
	p.client.do("INSERT INTO teams SELECT n, n, 'name' || n FROM generate_series(0, 29) n")
	for query, want := range map[string]int{
		"SELECT id, note FROM staff WHERE office = %d": 3, "SELECT id, note FROM staff WHERE salary = %d": 3,
		"SELECT id, note FROM staff WHERE salary >= %d": 3, "SELECT id, name FROM teams WHERE id = %d": 2,
	} {
		classes := map[string]bool{}
		for n := range 30 {
			classes[fmt.Sprint(p.queryTags(fmt.Sprintf(query, n)))] = true
		}
		if len(classes) != want {
			t.Errorf("the edge tells %d kinds of %s apart, want %d", len(classes), query, want)
		}
	}
}
