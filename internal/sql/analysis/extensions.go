package analysis

import "strings"

// An extension's IMMUTABLE is not enough: its function may read a setting that the
// cache key lacks, as pgvector's indexes read hnsw.ef_search. So what is not built in
// must be on the lists here. It goes by its library and its symbol, which only a
// superuser can choose. Any role could give a function of its own a familiar name, or
// add it to an extension that it has installed.

// These are about the row p of pg_proc. A function's owner can replace it at any time.
const (
	compiledSQL      = `p.prolang IN (SELECT oid FROM pg_language WHERE lanname IN ('c', 'internal'))`
	superuserOwnsSQL = `EXISTS (SELECT FROM pg_roles owner WHERE owner.oid = p.proowner AND owner.rolsuper)`

	// implementationSQL gives its implementation, or an empty one if it cannot be trusted.
	implementationSQL = `CASE
		WHEN p.oid < 16384 THEN '` + builtIn + `'
		WHEN NOT (` + compiledSQL + ` AND ` + superuserOwnsSQL + `) THEN ''
		WHEN p.prokind = 'a' THEN '` + builtIn + `'
		WHEN p.probin IS NOT NULL THEN regexp_replace(p.probin, '^[$]libdir/', '') || ':' || p.prosrc
		WHEN (SELECT bool_and(provolatile = 'i') FROM pg_proc b WHERE b.oid < 16384 AND (b.prolang, b.prosrc) = (p.prolang, p.prosrc))
			THEN '` + builtIn + `'
		ELSE '' END`
)

// implementation names a function's compiled code, as library:symbol.
type implementation string

// builtIn also stands for a new name that an extension gives to one of PostgreSQL's
// immutable functions, and for an aggregate, whose support functions are judged apart.
const builtIn = "built in"

// pureSymbols has, for each library, the functions whose source shows that their
// result depends on nothing but their arguments.
var pureSymbols = map[string]map[string]bool{
	"citext": setOf(`citext_cmp citext_eq citext_ge citext_gt citext_hash citext_hash_extended citext_larger citext_le citext_lt
		citext_ne citext_pattern_cmp citext_pattern_ge citext_pattern_gt citext_pattern_le citext_pattern_lt
		citext_smaller`),
	"fuzzystrmatch": setOf(`difference dmetaphone dmetaphone_alt levenshtein levenshtein_less_equal levenshtein_less_equal_with_costs
		levenshtein_with_costs metaphone soundex`),
	"hstore": setOf(`hstore_akeys hstore_avals hstore_cmp hstore_concat hstore_contained hstore_contains hstore_defined
		hstore_delete hstore_delete_array hstore_delete_hstore hstore_each hstore_eq hstore_exists hstore_exists_all
		hstore_exists_any hstore_fetchval hstore_from_array hstore_from_arrays hstore_from_text hstore_ge hstore_gt
		hstore_in hstore_le hstore_lt hstore_ne hstore_out hstore_recv hstore_send hstore_skeys hstore_slice_to_array
		hstore_slice_to_hstore hstore_svals hstore_to_array hstore_to_json hstore_to_json_loose hstore_to_jsonb
		hstore_to_jsonb_loose hstore_to_matrix`),
	"ltree": setOf(`lca lquery_in lquery_out lquery_recv lquery_send lt_q_regex lt_q_rregex ltq_regex ltq_rregex ltree2text
		ltree_addltree ltree_addtext ltree_cmp ltree_eq ltree_ge ltree_gt ltree_in ltree_index ltree_isparent ltree_le
		ltree_lt ltree_ne ltree_out ltree_recv ltree_risparent ltree_send ltree_textadd ltxtq_exec ltxtq_in ltxtq_out
		ltxtq_recv ltxtq_rexec ltxtq_send nlevel subltree subpath text2ltree`),
	"pg_trgm": setOf(`show_trgm similarity similarity_dist strict_word_similarity strict_word_similarity_dist_commutator_op
		strict_word_similarity_dist_op word_similarity word_similarity_dist_commutator_op word_similarity_dist_op`),
	"pgcrypto":  setOf(`pg_digest pg_hmac`),
	"uuid-ossp": setOf(`uuid_generate_v3 uuid_generate_v5 uuid_nil uuid_ns_dns uuid_ns_oid uuid_ns_url uuid_ns_x500`),
	"vector": setOf(`cosine_distance inner_product l1_distance l2_distance vector vector_dims vector_in
		vector_negative_inner_product vector_norm vector_out vector_recv vector_send`),
}

// exactIndexLibraries have indexes that find the same rows as a scan of the table.
var exactIndexLibraries = setOf(`bloom btree_gin btree_gist citext hstore ltree pg_trgm`)

func (i implementation) pure() bool {
	library, symbol, _ := strings.Cut(string(i), ":")
	return i == builtIn || pureSymbols[library][symbol]
}

func (i implementation) indexesExactly() bool {
	library, _, _ := strings.Cut(string(i), ":")
	return i == builtIn || exactIndexLibraries[library]
}
