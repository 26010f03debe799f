//! `DomainService`.

use std::sync::Arc;

use tonic::{Request, Response, Status};

use super::generated::domain_service_server::DomainService;
use crate::api;
use crate::model::{Fault, Region, check_text};
use crate::server::Shared;
use crate::wire::batch::DEFAULT_REPLY_BYTES;
use crate::wire::domain::{decode_scheme, encode_domains, encode_portrait};
use crate::wire::status;

pub struct Service(pub Arc<Shared>);

#[tonic::async_trait]
impl DomainService for Service {
    async fn list_domains(
        &self,
        _: Request<api::ListDomainsRequest>,
    ) -> Result<Response<api::ListDomainsResponse>, Status> {
        let shared = self.0.clone();
        let list = move |_: &mut _| encode_domains(shared.published.snapshot().graph());
        Ok(Response::new(self.0.heavy_workers.run(list).await?))
    }

    async fn get_aggregate(
        &self,
        request: Request<api::GetAggregateRequest>,
    ) -> Result<Response<api::GetAggregateResponse>, Status> {
        let (api::GetAggregateRequest { domain, content, shape, entry }, shared) =
            (request.into_inner(), self.0.clone());
        let sum_up = move |scratch: &mut _| {
            check_text("domain", &domain).and(check_text("entry", &entry))?;
            let ((content, shape), snapshot) =
                (decode_scheme(content, shape)?, shared.published.snapshot());
            let (scheme, entry) = (
                snapshot.settings().scheme.with(content, shape),
                Some(&*entry).filter(|it| !it.is_empty()),
            );
            let region = Region::exactly(&domain);
            let reply = encode_portrait(
                &snapshot.portrait(region, scheme, entry, scratch)?,
                snapshot.version(),
            );
            if prost::Message::encoded_len(&reply) > DEFAULT_REPLY_BYTES {
                return Err(Fault::exhausted(
                    "domain",
                    "its aggregate is over a reply's limit of 4 MiB; a star is smaller",
                ));
            }
            Ok(reply)
        };
        self.0.heavy_workers.run(sum_up).await?.map(Response::new).map_err(status)
    }
}
