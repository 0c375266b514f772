package service

import (
	"context"
	"errors"
	"sync"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/cloakroom/cloakroom/internal/monitor"
)

const metricPrefix = "cloakroom_sql_"

// process gathers the work, health checks, metrics and status of its roles.
type process struct {
	// role is the command's name.
	role    string
	tasks   []func(context.Context) error
	checks  []func() error
	metrics []prometheus.Collector
	// labels go on the metrics that are added next.
	labels prometheus.Labels
	page   page
}

func (p *process) counter(name, help string, read func() uint64) {
	options := prometheus.CounterOpts{Name: metricPrefix + name, Help: help, ConstLabels: p.labels}
	p.metrics = append(p.metrics, prometheus.NewCounterFunc(options, func() float64 { return float64(read()) }))
}

func (p *process) gauge(name, help string, read func() uint64) {
	options := prometheus.GaugeOpts{Name: metricPrefix + name, Help: help, ConstLabels: p.labels}
	p.metrics = append(p.metrics, prometheus.NewGaugeFunc(options, func() float64 { return float64(read()) }))
}

func (p *process) flag(name, help string, read func() bool) {
	p.gauge(name, help, func() uint64 {
		if read() {
			return 1
		}
		return 0
	})
}

func (p *process) health() (err error) {
	for _, check := range p.checks {
		err = errors.Join(err, check())
	}
	return err
}

// run returns when ctx ends or a task does.
func (p *process) run(ctx context.Context, httpAddress string) error {
	if httpAddress != "" {
		listener, err := monitor.Listen(ctx, httpAddress)
		if err != nil {
			return err
		}
		face := monitor.Face{Name: "sql " + p.role, Health: p.health, Metrics: p.metrics, Status: p.page.status, Templates: p.page.templates}
		p.tasks = append(p.tasks, func(ctx context.Context) error { return face.Serve(ctx, listener) })
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var running sync.WaitGroup
	failures := make([]error, len(p.tasks))
	for i, task := range p.tasks {
		running.Go(func() {
			defer cancel()
			failures[i] = task(ctx)
		})
	}
	<-ctx.Done()
	running.Wait()
	return errors.Join(failures...)
}
