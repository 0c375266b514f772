package attest

import (
	"context"
	"crypto/x509"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/google/go-sev-guest/abi"
	"github.com/google/go-sev-guest/kds"
	"github.com/google/go-sev-guest/proto/sevsnp"
	"github.com/google/go-sev-guest/verify"
	"github.com/google/go-sev-guest/verify/trust"
)

// snpProducts lacks Turin, whose certificates and patch levels go-sev-guest cannot read.
var snpProducts = []string{"Milan", "Genoa"}

// snpAliasCheckComplete is the bit of PLATFORM_INFO by which the firmware says that
// it has looked for two addresses of the same memory, and found none. A host with a
// doctored memory module can use such an alias to replay a guest's memory (BadRAM,
// AMD-SB-3015). abi.ParseSnpPlatformInfo would also refuse every bit newer than itself.
const snpAliasCheckComplete = 1 << 5

func parseSNP(raw []byte) (*sevsnp.Report, abi.ReportSigner, error) {
	if len(raw) != abi.ReportSize {
		return nil, 0, fmt.Errorf("the report has %d bytes instead of %d", len(raw), abi.ReportSize)
	}
	report, err := abi.ReportToProto(raw)
	if err != nil {
		return nil, 0, fmt.Errorf("the report is malformed: %w", err)
	}
	info, err := abi.ParseSignerInfo(report.GetSignerInfo())
	if err != nil || info.SigningKey == abi.NoneReportSigner {
		return nil, 0, errors.New("the report is not signed")
	}
	return report, info.SigningKey, nil
}

// snpEvidence picks the signer's certificate from the host's table, if it is there.
func snpEvidence(raw, table []byte) (evidence, error) {
	e := evidence{Format: format, Platform: platformSNP, Report: raw, Product: kds.ProductLine(abi.SevProduct())}
	_, kind, err := parseSNP(raw)
	if err != nil {
		return e, err
	}
	wanted := map[abi.ReportSigner]string{abi.VcekReportSigner: abi.VcekGUID, abi.VlekReportSigner: abi.VlekGUID}[kind]
	// Not CertTable.Unmarshal, whose bounds check overflows.
	entries, err := abi.ParseSnpCertTableHeader(table)
	if err != nil {
		return e, fmt.Errorf("the host's certificates are malformed: %w", err)
	}
	for _, entry := range entries {
		if entry.GUID.String() != wanted {
			continue
		}
		end := uint64(entry.Offset) + uint64(entry.Length)
		if end > uint64(len(table)) {
			return e, errors.New("the host's certificates are cut short")
		}
		signer, err := trust.ParseCert(table[entry.Offset:end])
		if err != nil {
			return e, fmt.Errorf("the host's %v is malformed: %w", kind, err)
		}
		issuer := signer.Issuer.CommonName // as in SEV-Milan, or SEV-VLEK-Milan
		e.Signer, e.Product = signer.Raw, issuer[strings.LastIndex(issuer, "-")+1:]
		break
	}
	return e, nil
}

func snpClaims(e evidence) (claims, error) {
	report, _, err := parseSNP(e.Report)
	if err != nil {
		return claims{}, err
	}
	if !slices.Contains(snpProducts, e.Product) {
		return claims{}, fmt.Errorf("the processor is %.20q, and only %s can be verified", e.Product, strings.Join(snpProducts, " and "))
	}
	policy, err := abi.ParseSnpPolicy(report.GetPolicy())
	if err != nil {
		return claims{}, err
	}
	c := claims{binding: report.GetReportData(), measurement: measurement{
		platform: platformSNP, digests: []string{hex.EncodeToString(report.GetMeasurement())},
		product: e.Product, levels: levelsOf(report.GetReportedTcb()),
		// A mitigation that came after the launch came too late for this guest.
		mitigations: report.GetLaunchMitVector() & report.GetCurrentMitVector(),
	}}
	// The guest has lived under the launch's firmware, and the host may go back to the committed one.
	for _, tcb := range []uint64{report.GetCurrentTcb(), report.GetCommittedTcb(), report.GetLaunchTcb()} {
		c.measurement.levels = c.measurement.levels.lowest(levelsOf(tcb))
	}
	switch {
	case policy.Debug:
		c.exposure = errors.New("it is a debug guest, whose host can read its memory")
	case policy.MigrateMA:
		c.exposure = errors.New("the guest allows a migration agent, which could export its memory")
	case report.GetVmpl() != 0:
		c.exposure = fmt.Errorf("the report is for VMPL %d, so it may come from code that was not measured", report.GetVmpl())
	case report.GetPlatformInfo()&snpAliasCheckComplete == 0:
		c.exposure = errors.New("the host has not passed the check for memory aliases, so it could replay the guest's memory; " +
			"it needs the firmware of AMD-SB-3015")
	}
	return c, nil
}

func levelsOf(tcb uint64) levels {
	parts := kds.DecomposeTCBVersion(kds.TCBVersion(tcb))
	return levels{parts.BlSpl, parts.TeeSpl, parts.SnpSpl, parts.UcodeSpl}
}

func (v Vendors) authenticateSNP(ctx context.Context, e evidence) error {
	report, kind, err := parseSNP(e.Report)
	if err != nil {
		return err
	}
	root := trust.AMDRootCertsProduct(e.Product)
	if err := root.FromKDSCertBytes(v.AMD[AMDChain{e.Product, kind}]); err != nil {
		return fmt.Errorf("there is no root for a %v of %s: %w", kind, e.Product, err)
	}
	der := e.Signer
	if len(der) == 0 && kind == abi.VcekReportSigner {
		url := kds.VCEKCertURL(e.Product, report.GetChipId(), kds.TCBVersion(report.GetReportedTcb()))
		if _, der, err = v.Fetch(ctx, url); err != nil {
			return unavailableError{err}
		}
		if _, err := x509.ParseCertificate(der); err != nil {
			return unavailableError{fmt.Errorf("AMD's answer is no VCEK: %w", err)}
		}
	}
	signer, err := x509.ParseCertificate(der)
	if err != nil {
		return fmt.Errorf("the %v is missing or malformed: %w", kind, err)
	}
	err = verify.SnpAttestationContext(ctx,
		&sevsnp.Attestation{Report: report, CertificateChain: &sevsnp.CertificateChain{VcekCert: der, VlekCert: der}},
		&verify.Options{DisableCertFetching: true, Now: v.Now(), TrustedRoots: map[string][]*trust.AMDRootCerts{e.Product: {root}}})
	if err != nil {
		return fmt.Errorf("AMD does not vouch for the report: %w", err)
	}
	// Else a key that leaked from old firmware could sign for new firmware.
	if certified, err := kds.CertificateExtensions(signer, kind); err != nil || uint64(certified.TCBVersion) != report.GetReportedTcb() {
		return fmt.Errorf("the %v is for other patch levels than the report names", kind)
	}
	return v.checkAMDRevocation(ctx, root, kind)
}

// checkAMDRevocation stands in for go-sev-guest's, which takes an outdated list,
// and never looks for a VLEK's authority.
func (v Vendors) checkAMDRevocation(ctx context.Context, root *trust.AMDRootCerts, kind abi.ReportSigner) error {
	_, der, err := v.Fetch(ctx, kds.CrlLinkByKey(root.ProductLine, kind))
	if err != nil {
		return unavailableError{err}
	}
	list, err := x509.ParseRevocationList(der)
	if err == nil {
		err = list.CheckSignatureFrom(root.ProductCerts.Ark)
	}
	if err == nil && v.Now().After(list.NextUpdate) {
		err = errors.New("it has expired")
	}
	if err != nil {
		return unavailableError{fmt.Errorf("AMD's revocation list: %w", err)}
	}
	authority := root.ProductCerts.Ask
	if kind == abi.VlekReportSigner {
		authority = root.ProductCerts.Asvk
	}
	for _, revoked := range list.RevokedCertificateEntries {
		if revoked.SerialNumber.Cmp(authority.SerialNumber) == 0 {
			return fmt.Errorf("AMD has revoked the authority %s", authority.Subject.CommonName)
		}
	}
	return nil
}
