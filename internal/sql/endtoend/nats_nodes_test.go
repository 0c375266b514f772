package endtoend

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/Shopify/toxiproxy/v2"
	"github.com/nats-io/nats.go"
	"github.com/rs/zerolog"

	"github.com/cloakroom/cloakroom/internal/sql/scratchpg"
)

const natsExample = "../../../docs/nats-cluster.conf"

var buildNATS = sync.OnceValue(func() error {
	output, err := exec.Command("go", "build", "-o", filepath.Join(scratch, "nats-server"), "github.com/nats-io/nats-server/v2").CombinedOutput()
	if err != nil {
		return fmt.Errorf("%w: %s", err, output)
	}
	return nil
})

// natsCluster is three nats-server processes that run the manual's configuration.
type natsCluster struct {
	t              *testing.T
	dir            string
	clients, peers [3]string
	nodes          [3]*exec.Cmd
	// cables[i][j] is the only way between node i and an earlier node j.
	cables [3][]cable
	// deadEnd is the address that the nodes tell each other, so that none gets round a cable.
	deadEnd string
}

// cable can be cut, which loses messages, or stalled, which delays them.
type cable struct {
	*toxiproxy.Proxy
	*link
}

func newNATSCluster(t *testing.T) *natsCluster {
	must(t, buildNATS())
	deadEnd, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { deadEnd.Close() })
	go func() {
		for conn, err := deadEnd.Accept(); err == nil; conn, err = deadEnd.Accept() {
			conn.Close()
		}
	}()
	c := &natsCluster{t: t, dir: t.TempDir(), deadEnd: deadEnd.Addr().String()}
	c.certify("server.pem", "server-key.pem")
	c.write("node-ca.pem", c.certify("node.pem", "node-key.pem"))
	proxies := toxiproxy.NewServer(toxiproxy.NewMetricsContainer(nil), zerolog.Nop())
	for i := range c.nodes {
		c.clients[i], c.peers[i] = freeAddress(t), freeAddress(t)
		for _, peer := range c.peers[:i] {
			relay := newLink(t, peer)
			proxy := toxiproxy.NewProxy(proxies, peer, "127.0.0.1:0", relay.address)
			must(t, proxy.Start())
			t.Cleanup(proxy.Stop)
			c.cables[i] = append(c.cables[i], cable{proxy, relay})
		}
	}
	return c
}

func (c *natsCluster) write(name string, content []byte) {
	must(c.t, os.WriteFile(filepath.Join(c.dir, name), content, 0o600))
}

// certify writes a certificate that is its own authority.
func (c *natsCluster) certify(certName, keyName string) (certificate []byte) {
	public, private, err := ed25519.GenerateKey(rand.Reader)
	must(c.t, err)
	template := &x509.Certificate{Subject: pkix.Name{CommonName: certName}, NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}
	signed, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	must(c.t, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	must(c.t, err)
	certificate = pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: signed})
	c.write(certName, certificate)
	c.write(keyName, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}))
	return certificate
}

func (c *natsCluster) authority() string { return filepath.Join(c.dir, "server.pem") }

// natsPassword is that of a user such as shop-home. An edge has one for all its users.
func natsPassword(user string) string {
	app, kind, _ := strings.Cut(user, "-")
	if kind == "east" || kind == "west" {
		app = ""
	}
	return "hunter2" + app + kind
}

func (c *natsCluster) start(i int) {
	config, err := filepath.Abs(natsExample)
	must(c.t, err)
	routes := []string{}
	for _, cable := range c.cables[i] {
		routes = append(routes, "nats://"+cable.Listen)
	}
	list, err := json.Marshal(routes)
	must(c.t, err)
	node := exec.Command(filepath.Join(scratch, "nats-server"), "--config", config, "--cluster_advertise", c.deadEnd)
	node.Env = []string{
		fmt.Sprintf("NODE_NAME=node%d", i), "NODE_CLIENTS=" + c.clients[i], "NODE_PEERS=" + c.peers[i], "NODE_ROUTES=" + string(list),
		"EAST_PASSWORD=" + natsPassword("-east"), "WEST_PASSWORD=" + natsPassword("-west"),
	}
	for _, user := range []string{"shop-home", "shop-gateway", "blog-home", "blog-gateway"} {
		node.Env = append(node.Env, strings.ToUpper(strings.ReplaceAll(user, "-", "_"))+"_PASSWORD="+natsPassword(user))
	}
	var log bytes.Buffer
	node.Dir, node.Stderr, node.SysProcAttr = c.dir, &log, scratchpg.ChildAttributes(syscall.SIGKILL)
	must(c.t, node.Start())
	c.nodes[i] = node
	c.t.Cleanup(func() {
		if c.kill(i); c.t.Failed() {
			c.t.Logf("node %d:\n%.4000s", i, &log)
		}
	})
}

func (c *natsCluster) kill(i int) {
	_ = c.nodes[i].Process.Kill()
	_ = c.nodes[i].Wait()
}

// flags log a role in as a user, on any of some nodes.
func (c *natsCluster) flags(user string, nodes ...int) []string {
	var urls []string
	for _, i := range nodes {
		urls = append(urls, "tls://"+c.clients[i])
	}
	login := filepath.Join(c.t.TempDir(), "login")
	must(c.t, os.WriteFile(login, []byte(user+":"+natsPassword(user)+"\n"), 0o600))
	return []string{"--nats", strings.Join(urls, ","), "--nats-ca", c.authority(), "--nats-credentials", login}
}

// dial is a plain client, which may send whatever NATS lets it.
func (c *natsCluster) dial(user string, node int) (*nats.Conn, error) {
	conn, err := nats.Connect(c.clients[node], nats.UserInfo(user, natsPassword(user)), nats.RootCAs(c.authority()),
		nats.Timeout(patience), nats.NoReconnect(), nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) {}))
	if err == nil {
		c.t.Cleanup(conn.Close)
	}
	return conn, err
}

// application is a database with its key, on the cluster.
type application struct {
	*database
	cluster *natsCluster
	app     string
	trusted []string
}

func (c *natsCluster) newApplication(app string, server *scratchpg.Server, schema string) application {
	d := newDatabase(c.t, server, schema)
	trusted := []string{"--database", d.url(server.Address), "--state", c.t.TempDir()}
	runProgram(c.t, binary(c.t), append([]string{"sql", "setup"}, trusted...)...)
	return application{d, c, app, append(trusted, "--app", app)}
}

func (a application) startHome(nodes ...int) *role {
	return startRole(a.t, append(append([]string{"home"}, a.trusted...), a.cluster.flags(a.app+"-home", nodes...)...)...)
}

func (c *natsCluster) startEdge(name string, nodes ...int) *role {
	return startRole(c.t, append([]string{"edge", "--app", "shop,blog", "--edge", name, "--memory", "8"}, c.flags("{app}-"+name, nodes...)...)...)
}

// door is a gateway with the URL that its clients use.
type door struct {
	*role
	url string
}

func (a application) startGateway(edge string, nodes ...int) door {
	listen := freeAddress(a.t)
	arguments := append([]string{"gateway", "--edge", edge, "--listen", listen, "--audit", "0"}, a.trusted...)
	return door{startRole(a.t, append(arguments, a.cluster.flags(a.app+"-gateway", nodes...)...)...), a.url(listen)}
}

// warm checks a query's answer until it comes from the cache. Nothing else may use the gateway.
func (d door) warm(c client, sql, want string) {
	d.t.Helper()
	before := d.metric("hits_total")
	eventually(d.t, "a hit for "+sql, func() bool { d.t.Helper(); c.want(sql, want); return d.metric("hits_total") > before })
}
