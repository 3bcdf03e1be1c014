package repl

import "testing"

func TestInputIsIncompleteOnlyIfMoreLinesCouldMendIt(t *testing.T) {
	for _, input := range []string{"f(", "const a = {\n", "[1,", "`text\n", "/* note\n", "1 +"} {
		if !Incomplete(input + "\n") {
			t.Errorf("%q is taken for whole", input)
		}
	}
	for _, input := range []string{"f()", "f())", `"text`, ""} {
		if Incomplete(input + "\n") {
			t.Errorf("%q is taken for incomplete", input)
		}
	}
}

func TestANameCanBeDeclaredAgainAlsoAfterAMistake(t *testing.T) {
	r := newRig(t)
	r.wantError(`const a = nope()`, "nope is not defined")
	r.want(`const é = 1; let a = 2; class B { n = 3 } const { n } = new B(); é + a + n`, "6")
	r.want(`const a = 4; class B { n = 5 } a + new B().n`, "9")
	r.wantError(`{ const inner = 1; inner = 2 }`, "constant")
}

func TestBracesAreAnObjectWhereTheyCanBe(t *testing.T) {
	r := newRig(t)
	r.want(`{ a: 1 } // a note`, "{ a: 1 }")
	r.want(`{ let b = 2; b }`, "2")
}

func TestAwaitIsAllowedAtTheTopLevel(t *testing.T) {
	r := newRig(t)
	r.want(`1 + await 2`, "3")
	r.want(`"await me"`, `"await me"`)
	r.want(`(async () => await 4)()`, "4")
	r.wantError(`1 +* 2`, "SyntaxError: Unexpected token *")
}
