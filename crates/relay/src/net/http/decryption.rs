//! Decrypts an HLS segment as it arrives: AES-128 in CBC mode, with PKCS #7 padding.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read};

use aes::Aes128;
use aes::cipher::{BlockModeDecrypt, KeyIvInit};

const BLOCK_BYTES: usize = 16;
const CHUNK_BYTES: u64 = 1 << 14;

/// The key and the initialisation vector of one segment.
#[derive(Clone, Copy)]
pub struct Cipher {
    pub key: [u8; BLOCK_BYTES],
    pub vector: [u8; BLOCK_BYTES],
}

/// Reads ciphertext from `R`, and yields the plaintext.
pub struct Decrypting<R> {
    ciphertext: R,
    decryptor: cbc::Decryptor<Aes128>,
    plaintext: VecDeque<u8>,
    has_ended: bool,
}

impl<R: Read> Decrypting<R> {
    pub fn new(ciphertext: R, cipher: &Cipher) -> Self {
        Self {
            ciphertext,
            decryptor: cbc::Decryptor::new(&cipher.key.into(), &cipher.vector.into()),
            plaintext: VecDeque::new(),
            has_ended: false,
        }
    }

    fn decrypt_chunk(&mut self) -> io::Result<()> {
        let mut chunk = Vec::new();
        let length = (&mut self.ciphertext)
            .take(CHUNK_BYTES)
            .read_to_end(&mut chunk)?;
        let (blocks, []) = chunk.as_chunks_mut::<BLOCK_BYTES>() else {
            return Err(ErrorKind::UnexpectedEof.into());
        };
        for block in blocks {
            self.decryptor.decrypt_block(block.into());
        }
        self.plaintext.extend(chunk);
        self.has_ended = (length as u64) < CHUNK_BYTES;
        if self.has_ended {
            let padding = self.plaintext.back().map_or(0, |&last| usize::from(last));
            // Some packagers do not pad a segment that fills its last block.
            let is_padded = padding <= BLOCK_BYTES
                && self
                    .plaintext
                    .iter()
                    .rev()
                    .take(padding)
                    .all(|&byte| usize::from(byte) == padding);
            if is_padded {
                self.plaintext.truncate(self.plaintext.len() - padding);
            }
        }
        Ok(())
    }
}

impl<R: Read> Read for Decrypting<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while !self.has_ended && self.plaintext.len() <= BLOCK_BYTES {
            self.decrypt_chunk()?;
        }
        // The newest block waits, since it may turn out to be the padding.
        let waiting = if self.has_ended { 0 } else { BLOCK_BYTES };
        let room = buffer.len().min(self.plaintext.len() - waiting);
        self.plaintext.read(&mut buffer[..room])
    }
}
