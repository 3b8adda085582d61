package blockfile

import (
	"slices"
)

// signature is the mark of some other format on a device.
type signature struct {
	name   string
	magic  string
	offset int64
}

const bootSector = "an MBR partition table"

// candidates lists each place on a device of this size where a known format
// keeps its magic number, copies included.
func candidates(sizeBytes int64) []signature {
	const kib, mib = 1 << 10, 1 << 20
	var all []signature
	add := func(name, magic string, offsets ...int64) {
		for _, offset := range offsets {
			all = append(all, signature{name, magic, offset})
		}
	}
	end := func(alignment int64) int64 { return sizeBytes &^ (alignment - 1) }

	add("an ext2, ext3 or ext4 file system", "\x53\xef", 1080)
	add("an xfs file system", "XFSB", 0)
	add("a btrfs file system", "_BHRfS_M", 64*kib+64, 64*mib+64, 256<<30+64)
	add("an f2fs file system", "\x10\x20\xf5\xf2", kib, 5*kib)
	add("a vfat file system", "FAT12   ", 54)
	add("a vfat file system", "FAT16   ", 54)
	add("a vfat file system", "FAT32   ", 82)
	add("an exfat file system", "EXFAT   ", 3)
	add("an ntfs file system", "NTFS    ", 3)
	add("a ReFS file system", "ReFS\x00\x00\x00\x00", 3)
	add("an iso9660 file system", "CD001", 32*kib+1)
	add("a udf file system", "BEA01", 32*kib+1)
	add("a squashfs file system", "hsqs", 0)
	add("an erofs file system", "\xe2\xe1\xf5\xe0", kib)
	add("a jfs file system", "JFS1", 32*kib)
	add("a reiserfs file system", "ReIsEr", 8*kib+52, 64*kib+52)
	add("an ocfs2 file system", "OCFSV2", kib, 2*kib, 4*kib, 8*kib)
	add("a gfs2 file system", "\x01\x16\x19\x70", 64*kib)
	add("an HFS+ file system", "H+\x00\x04", kib)
	add("an APFS container", "NXSB", 32)
	add("a VMFS volume", "\x0d\xd0\x01\xc0", mib)
	add("a bcache device", "\xc6\x85\x73\xf6\x4e\x1a\x45\xca", 4*kib+24)
	add("a bcachefs file system", "\xc6\x85\x73\xf6\x66\xce\x90\xa9", 4*kib+24)
	add("a Ceph bluestore device", "bluestore block device", 0)
	add("an LVM physical volume", "LABELONE", 0, 512, 1024, 1536)
	add("a BitLocker volume", "-FVE-FS-", 3)
	add("a LUKS volume", "LUKS\xba\xbe", 0)
	for offset := int64(16 * kib); offset <= 4*mib; offset *= 2 {
		add("a LUKS volume", "SKUL\xba\xbe", offset)
	}
	// Metadata versions 1.1, 1.2, 1.0 and 0.90.
	add("an md RAID member", "\xfc\x4e\x2b\xa9", 0, 4*kib, end(4*kib)-8*kib, end(64*kib)-64*kib)
	for page := int64(4 * kib); page <= 64*kib; page *= 2 {
		add("swap space", "SWAPSPACE2", page-10)
		add("a hibernation image", "S1SUSPEND", page-10)
	}
	// Each of four labels ends in a ring of uberblocks, any of which may be in use.
	for _, label := range []int64{0, 256 * kib, end(256*kib) - 512*kib, end(256*kib) - 256*kib} {
		for offset := label + 128*kib; offset < label+256*kib; offset += kib {
			add("a zfs pool member", "\x0c\xb1\xba\x00\x00\x00\x00\x00", offset)
		}
	}
	add("a qcow2 image", "QFI\xfb", 0)
	add("a vmdk image", "KDMV", 0)
	add("a vhdx image", "vhdxfile", 0)
	add("a vhd image", "conectix", 0, end(512)-512)
	add("a vdi image", "\x7f\x10\xda\xbe", 64)
	add("a GPT partition table", "EFI PART", 512, 4*kib, end(512)-512, end(4*kib)-4*kib)
	add(bootSector, "\x55\xaa", 510)
	return all
}

// Formats names the other formats on the device. If there is any, wipe erases their marks.
func (f *File) Formats() (names []string, wipe func() error, err error) {
	found, err := f.signatures()
	if len(found) == 0 {
		return nil, nil, err
	}
	return describe(found), func() error { return f.wipe(found) }, nil
}

// signatures finds the marks that other formats have left on the device.
func (f *File) signatures() ([]signature, error) {
	var found []signature
	for _, s := range candidates(f.sizeBytes) {
		if !f.holds(s.offset, int64(len(s.magic))) {
			continue
		}
		stored := make([]byte, len(s.magic))
		if err := f.Read(stored, s.offset); err != nil {
			return nil, err
		}
		if string(stored) == s.magic {
			found = append(found, s)
		}
	}
	return found, nil
}

// wipe erases signatures durably, so that no other program claims the device.
func (f *File) wipe(found []signature) error {
	for _, s := range found {
		if err := f.Write(make([]byte, len(s.magic)), s.offset); err != nil {
			return err
		}
	}
	return f.Sync()
}

// describe names each format among the signatures once, as in "an xfs file system".
func describe(found []signature) []string {
	var names []string
	for _, s := range found {
		// GPT, FAT and NTFS carry a boot sector's mark beside their own.
		if !slices.Contains(names, s.name) && (s.name != bootSector || len(names) == 0) {
			names = append(names, s.name)
		}
	}
	return names
}
